package io.clusterlimiter.local.internal;

import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.random.RandomGenerator;

/** The clock, threads and dice that an engine uses, so that a simulation can replace them. */
public interface Environment {
  /** Returns the real one, which all limiters share. It has threads only while it has work. */
  static Environment system() {
    return SystemEnvironment.INSTANCE;
  }

  /** Returns monotonic nanoseconds. They are never negative, so they compare with {@code <}. */
  long now();

  /** Runs a short task of the library's own after a delay. */
  Future<?> schedule(Runnable task, long delayNanos);

  /** Returns where users' callbacks run. They may be slow, or block. */
  Executor callbacks();

  RandomGenerator random();

  /** Returns a number that tells the calling thread from most others. */
  int threadNumber();
}
