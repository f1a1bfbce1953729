package io.clusterlimiter.it;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;

/** The ways to wait for a permit, so that one scenario can run in each. */
enum Style {
  BLOCKING,
  TIMED,
  ASYNC,
  TIMED_ASYNC;

  /** Starts to wait. An empty result of the timed style shows as NoSuchElementException. */
  CompletableFuture<Permit> acquire(Limiter limiter, int weight) {
    return switch (this) {
      case BLOCKING -> Caller.start(() -> limiter.acquire(weight)).outcome();
      case TIMED ->
          Caller.start(() -> limiter.tryAcquire(weight, Duration.ofDays(1)).orElseThrow())
              .outcome();
      case ASYNC -> limiter.acquireAsync(weight);
      case TIMED_ASYNC -> limiter.acquireAsync(weight, Duration.ofDays(1));
    };
  }
}
