package io.clusterlimiter.jdbc;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;

/** The daemon threads that all budgets share. They end a second after their last task. */
final class Background {
  /** For calls that can hang on a database or on Redis. None of them waits for another. */
  static final Executor BLOCKING =
      new ThreadPoolExecutor(
          0, Integer.MAX_VALUE, 1, SECONDS, new SynchronousQueue<>(), daemons("worker"));

  private static final ScheduledThreadPoolExecutor TIMER =
      new ScheduledThreadPoolExecutor(1, daemons("timer"));

  static {
    TIMER.setKeepAliveTime(1, SECONDS);
    TIMER.allowCoreThreadTimeOut(true);
    TIMER.setRemoveOnCancelPolicy(true);
  }

  private Background() {}

  /** Runs a task that does not block. */
  static Future<?> after(long nanos, Runnable task) {
    return TIMER.schedule(task, nanos, NANOSECONDS);
  }

  private static ThreadFactory daemons(String role) {
    return task -> {
      Thread thread = new Thread(task, "cluster-limiter-jdbc-" + role);
      thread.setDaemon(true);
      return thread;
    };
  }
}
