package io.clusterlimiter.benchmarks;

import java.util.concurrent.atomic.AtomicInteger;

/** Counts holders from outside the limiter: enter after the grant, and leave before the release. */
final class Witness {
  private final AtomicInteger holders = new AtomicInteger();
  private final AtomicInteger peak = new AtomicInteger();

  void enter() {
    int now = holders.incrementAndGet();
    if (now > peak.get()) {
      peak.accumulateAndGet(now, Math::max);
    }
  }

  void leave() {
    holders.decrementAndGet();
  }

  int peak() {
    return peak.get();
  }
}
