package io.clusterlimiter.benchmarks;

import io.clusterlimiter.Limiter;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/** One member's way to any contender's cap. */
interface Member {
  /** Waits for one unit, and returns what releases it. */
  AutoCloseable acquire() throws Exception;

  /** Returns what releases the unit, or null if there is no room. */
  default @Nullable AutoCloseable tryAcquire() throws Exception {
    throw new UnsupportedOperationException("this contender only waits");
  }

  static Member of(Semaphore semaphore) {
    AutoCloseable release = semaphore::release;
    return new Member() {
      @Override
      public AutoCloseable acquire() throws InterruptedException {
        semaphore.acquire();
        return release;
      }

      @Override
      public @Nullable AutoCloseable tryAcquire() {
        return semaphore.tryAcquire() ? release : null;
      }
    };
  }

  static Member of(Limiter limiter) {
    return new Member() {
      @Override
      public AutoCloseable acquire() throws InterruptedException {
        return limiter.acquire();
      }

      @Override
      public @Nullable AutoCloseable tryAcquire() {
        return limiter.tryAcquire().orElse(null);
      }
    };
  }
}
