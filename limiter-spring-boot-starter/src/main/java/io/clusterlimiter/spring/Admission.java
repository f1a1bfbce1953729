package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.NoRoom;
import io.clusterlimiter.reactor.LimiterOperator;
import io.clusterlimiter.toolkit.AsyncWork;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The permit that one call of a {@link Limited} method needs, and the ways to wait for it.
 *
 * @param limiter {@code whole}, or the view of the call's key
 */
record Admission(Limiter limiter, Limiter whole, int weight, @Nullable Duration maxWait) {
  Permit acquire() throws InterruptedException {
    return maxWait == null
        ? limiter.acquire(weight)
        : limiter
            .tryAcquire(weight, maxWait)
            .orElseThrow(() -> NoRoom.after(maxWait, limiter, whole));
  }

  /** For a method that cannot throw {@link InterruptedException}. The interrupt stays set. */
  Permit acquireOrReject() {
    try {
      return acquire();
    } catch (InterruptedException e) {
      throw rejection(e);
    }
  }

  /** Returns what {@link #acquireOrReject} throws, and sets the interrupt again. */
  RejectedExecutionException rejection(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new RejectedExecutionException(limiter.name() + ": interrupted while waiting", cause);
  }

  CompletableFuture<Object> queue(Supplier<CompletionStage<Object>> work) {
    return maxWait == null
        ? AsyncWork.call(limiter, weight, permit -> work.get())
        : AsyncWork.call(limiter, weight, maxWait, permit -> work.get());
  }

  LimiterOperator operator() {
    LimiterOperator operator = LimiterOperator.of(limiter).withWeight(weight);
    return maxWait == null ? operator : operator.withMaxWait(maxWait);
  }
}
