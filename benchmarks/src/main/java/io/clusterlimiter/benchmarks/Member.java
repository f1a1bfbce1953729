package io.clusterlimiter.benchmarks;

import java.util.concurrent.Semaphore;

/** One member's way to any contender's cap. */
interface Member {
  /** Waits for one unit, and returns what releases it. */
  AutoCloseable acquire() throws Exception;

  static Member of(Semaphore semaphore) {
    AutoCloseable release = semaphore::release;
    return () -> {
      semaphore.acquire();
      return release;
    };
  }
}
