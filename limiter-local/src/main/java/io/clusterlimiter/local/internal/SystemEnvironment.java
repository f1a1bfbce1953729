package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.random.RandomGenerator;

/**
 * One timer thread and as many callback threads as are needed, apart from every pool of the
 * application's, so that a busy application cannot stop renewal. Idle threads end by themselves.
 */
final class SystemEnvironment implements Environment {
  private static final long ORIGIN = System.nanoTime();
  private static final long IDLE_MILLIS = 250;

  static final SystemEnvironment INSTANCE = new SystemEnvironment();

  private final ScheduledThreadPoolExecutor timer;
  private final Executor callbacks;

  private SystemEnvironment() {
    timer = new ScheduledThreadPoolExecutor(1, daemons("cluster-limiter-timer"));
    timer.setRemoveOnCancelPolicy(true);
    timer.setKeepAliveTime(IDLE_MILLIS, MILLISECONDS);
    timer.allowCoreThreadTimeOut(true);
    Executor threads =
        new ThreadPoolExecutor(
            0,
            Integer.MAX_VALUE,
            IDLE_MILLIS,
            MILLISECONDS,
            new SynchronousQueue<>(),
            daemons("cluster-limiter-callback"));
    callbacks = new Callbacks(threads, timer);
  }

  private static ThreadFactory daemons(String name) {
    return task -> {
      Thread thread = new Thread(null, task, name, 0, /* inheritThreadLocals= */ false);
      thread.setDaemon(true);
      return thread;
    };
  }

  @Override
  public long now() {
    return System.nanoTime() - ORIGIN;
  }

  @Override
  public Future<?> schedule(Runnable task, long delayNanos) {
    return timer.schedule(task, delayNanos, NANOSECONDS);
  }

  @Override
  public Executor callbacks() {
    return callbacks;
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
