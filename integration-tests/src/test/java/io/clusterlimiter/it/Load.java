package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;

/** Threads that take and hold permits over and over, and a witness that counts them. */
final class Load implements AutoCloseable {
  private final long holdNanos;
  private final List<Caller<?>> callers = new ArrayList<>();
  private final AtomicInteger running = new AtomicInteger();
  private final AtomicInteger peak = new AtomicInteger();
  private final AtomicLong grants = new AtomicLong();
  private volatile boolean stopped;

  Load(Duration hold) {
    holdNanos = hold.toNanos();
  }

  /** Starts threads that take single units, and returns the count of their grants. */
  AtomicLong add(Limiter limiter, int threads) {
    return add(limiter, threads, 1);
  }

  /** Starts threads that take {@code weight} units, and returns the count of their grants. */
  AtomicLong add(Limiter limiter, int threads, int weight) {
    return start(threads, () -> Optional.of(limiter.acquire(weight)));
  }

  /** Starts threads that only try, and after a refusal pause for as long as a hold. */
  AtomicLong addTrying(Limiter limiter, int threads) {
    return start(threads, limiter::tryAcquire);
  }

  private AtomicLong start(int threads, Callable<Optional<Permit>> ask) {
    AtomicLong granted = new AtomicLong();
    for (int i = 0; i < threads; i++) {
      callers.add(Caller.start(() -> work(ask, granted)));
    }
    return granted;
  }

  private Void work(Callable<Optional<Permit>> ask, AtomicLong granted) throws Exception {
    while (!stopped) {
      ask.call()
          .ifPresentOrElse(permit -> hold(permit, granted), () -> LockSupport.parkNanos(holdNanos));
    }
    return null;
  }

  private void hold(Permit permit, AtomicLong granted) {
    try (permit) {
      peak.accumulateAndGet(running.addAndGet(permit.weight()), Math::max);
      LockSupport.parkNanos(holdNanos);
      running.addAndGet(-permit.weight());
    }
    granted.incrementAndGet();
    grants.incrementAndGet();
  }

  /** Returns the units at work now. */
  int running() {
    return running.get();
  }

  /** Returns the most units that were ever at work at once. */
  int peak() {
    return peak.get();
  }

  void awaitMoreGrants(int count) {
    long target = grants.get() + count;
    eventually(() -> assertThat(grants).hasValueGreaterThanOrEqualTo(target));
  }

  /** Lets each thread finish its turn, and fails if any of them failed. */
  @Override
  public void close() throws InterruptedException {
    stopped = true;
    for (Caller<?> caller : callers) {
      caller.result();
    }
  }
}
