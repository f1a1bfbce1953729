package io.clusterlimiter.local.internal;

import io.clusterlimiter.Revocation;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.LockSupport;
import java.util.random.RandomGenerator;

/** The JVM's clock, and the shared {@link Threads}. */
final class SystemEnvironment implements Environment {
  private static final long ORIGIN = System.nanoTime();

  static final SystemEnvironment INSTANCE = new SystemEnvironment();

  private SystemEnvironment() {
    Memory.preload(Grant.class, Log.class, Revocation.class, System.Logger.Level.class);
    Memory.preload(CompletableFuture.class, LockSupport.class, ThreadLocalRandom.class);
    // Even naming one of these needs memory, the first time that code of this class loader does.
    Memory.preload(
        Error.class,
        InterruptedException.class,
        Long.class,
        Math.class,
        OutOfMemoryError.class,
        RuntimeException.class,
        Thread.class,
        VirtualMachineError.class);
  }

  @Override
  public long now() {
    return System.nanoTime() - ORIGIN;
  }

  @Override
  public Future<?> schedule(Runnable task, long delayNanos) {
    return Threads.TIMER.schedule(task, delayNanos);
  }

  @Override
  public Runnable reminder(Runnable task, long delayNanos) {
    return Threads.TIMER.reminder(task, delayNanos);
  }

  @Override
  public Executor callbacks() {
    return Threads.ACQUIRES.newQueue();
  }

  @Override
  public Executor revocations() {
    return Threads.REVOCATIONS.newQueue();
  }

  @Override
  public Executor listeners() {
    return Threads.LISTENERS.newQueue();
  }

  @Override
  public void survived(Throwable failure) {
    Log.survived(failure);
  }

  @Override
  public RandomGenerator random() {
    return ThreadLocalRandom.current();
  }

  @Override
  @SuppressWarnings("deprecation") // Its successor, threadId(), is not in Java 17.
  public int threadNumber() {
    return (int) Thread.currentThread().getId();
  }
}
