package io.clusterlimiter.local.internal;

import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.random.RandomGenerator;

/** The clock, threads and dice that an engine uses, so that a simulation can replace them. */
public interface Environment {
  /** How soon work that was cut short, as by a full heap, is tried again. */
  long RETRY_NANOS = 50_000_000;

  /** Returns the real one, which all limiters share. It has threads only while it has work. */
  static Environment system() {
    return SystemEnvironment.INSTANCE;
  }

  /** Returns monotonic nanoseconds. They are never negative, so they compare with {@code <}. */
  long now();

  /** Runs a short task of the library's own after a delay. */
  Future<?> schedule(Runnable task, long delayNanos);

  /**
   * Returns an action that schedules {@code task}, unless it is scheduled already. The action needs
   * no memory and never throws, so it serves when other work has failed.
   */
  @SuppressWarnings("FutureReturnValueIgnored") // A reminder is never cancelled.
  default Runnable reminder(Runnable task, long delayNanos) {
    return () -> schedule(task, delayNanos);
  }

  /** Returns where one engine completes its callers' futures. Their callbacks may block. */
  Executor callbacks();

  /** Returns where one engine tells holders of revocations. */
  default Executor revocations() {
    return callbacks();
  }

  /** Returns where one engine runs its demand listeners. */
  default Executor listeners() {
    return callbacks();
  }

  /** Hears of a failure that the engine gets over. Unless it is expected, a test should end. */
  default void survived(Throwable failure) {
    throw new AssertionError(failure);
  }

  RandomGenerator random();

  /** Returns a number that tells the calling thread from most others. */
  int threadNumber();
}
