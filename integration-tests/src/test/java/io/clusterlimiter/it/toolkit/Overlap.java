package io.clusterlimiter.it.toolkit;

import java.util.concurrent.atomic.AtomicInteger;

/** Counts, apart from any limiter, how many pieces of work run at once. */
final class Overlap {
  private final AtomicInteger now = new AtomicInteger();
  private final AtomicInteger peak = new AtomicInteger();
  private final AtomicInteger total = new AtomicInteger();

  void enter() {
    peak.accumulateAndGet(now.incrementAndGet(), Math::max);
    total.incrementAndGet();
  }

  void leave() {
    now.decrementAndGet();
  }

  /** Does a moment's work, giving other threads the chance to overlap it. */
  void pass() {
    enter();
    Thread.yield();
    leave();
  }

  int peak() {
    return peak.get();
  }

  int total() {
    return total.get();
  }
}
