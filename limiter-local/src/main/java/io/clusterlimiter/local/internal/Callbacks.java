package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Runs users' callbacks on one thread while they are quick, and adds a thread for each millisecond
 * in which the queue hardly moves. A fixed pool would let blocked callbacks hold up a revocation; a
 * thread for each would turn a million grants into thousands of threads.
 */
final class Callbacks implements Executor {
  private static final int BRISK_TASKS_PER_MILLI = 8;

  private final Queue<Runnable> tasks = new ConcurrentLinkedQueue<>();
  private final AtomicInteger runners = new AtomicInteger();
  private final AtomicInteger started = new AtomicInteger();
  private final AtomicBoolean watching = new AtomicBoolean();
  private final Executor threads;
  private final ScheduledExecutorService timer;

  Callbacks(Executor threads, ScheduledExecutorService timer) {
    this.threads = threads;
    this.timer = timer;
  }

  @Override
  public void execute(Runnable task) {
    tasks.add(task);
    attend();
  }

  /** Sees to it that queued tasks have a runner, or a watch that will give them one. */
  @SuppressWarnings("FutureReturnValueIgnored") // The watch is never cancelled.
  private void attend() {
    if (tasks.isEmpty()) {
      return;
    }
    if (runners.compareAndSet(0, 1)) {
      threads.execute(this::run);
    } else if (watching.compareAndSet(false, true)) {
      int before = started.get();
      timer.schedule(() -> watch(before), 1, MILLISECONDS);
    }
  }

  private void watch(int startedBefore) {
    watching.set(false);
    if (!tasks.isEmpty() && started.get() - startedBefore < BRISK_TASKS_PER_MILLI) {
      runners.incrementAndGet();
      threads.execute(this::run);
    }
    attend();
  }

  private void run() {
    try {
      for (Runnable task = tasks.poll(); task != null; task = tasks.poll()) {
        started.incrementAndGet();
        if (!watching.get()) {
          attend(); // This task may block, with others behind it.
        }
        task.run();
        Thread.interrupted(); // One callback's interrupt is not the next one's.
      }
    } finally {
      runners.decrementAndGet();
      attend();
    }
  }
}
