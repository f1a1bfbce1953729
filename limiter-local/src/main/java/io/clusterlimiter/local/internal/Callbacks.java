package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.util.concurrent.Executor;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/**
 * Runs users' callbacks on one thread while they are quick, and adds a thread for each millisecond
 * in which they hardly move, up to a bound. A fixed pool would keep threads that are seldom needed;
 * a thread for each would turn a million grants into thousands of threads.
 *
 * <p>Each limiter has a queue, and the queues take turns. One may occupy another thread only while
 * it has fewer than are left, so blocked callbacks of one limiter leave threads for the others.
 *
 * <p>Nothing here needs memory but a new thread, which is tried until it can be had. All mutable
 * fields, those of the queues too, are guarded by this.
 */
final class Callbacks {
  private static final int BRISK_TASKS_PER_MILLI = 8;

  private final int maxThreads;
  private final ThreadFactory threads;
  private final Runnable watchSoon;
  private final Runnable retrySoon;

  // The queues that are not empty, by turn.
  private @Nullable Queue first;
  private @Nullable Queue last;

  private int busy;
  private boolean idling;

  /** Whether a thread has been called for, and has yet to look for a task. */
  private boolean roused;

  private boolean watching;
  private int startedUnderWatch;

  Callbacks(int maxThreads, ThreadFactory threads, Timer timer) {
    this.maxThreads = maxThreads;
    this.threads = threads;
    watchSoon = timer.reminder(this::watch, MILLISECONDS.toNanos(1));
    retrySoon = timer.reminder(this::retry, Environment.RETRY_NANOS);
  }

  /** Returns a new queue. Given a {@link Callback}, it never throws. */
  Executor newQueue() {
    return new Queue();
  }

  private synchronized void add(Queue queue, Callback task) {
    if (queue.tail == null) {
      queue.head = task;
      line(queue);
    } else {
      queue.tail.behind = task;
    }
    queue.tail = task;
    attend();
  }

  private void line(Queue queue) {
    if (last == null) {
      first = queue;
    } else {
      last.next = queue;
    }
    last = queue;
  }

  private Queue unline(Queue queue) {
    first = queue.next;
    last = first == null ? null : last;
    queue.next = null;
    return queue;
  }

  /** Returns whether any queue may have a thread, and if so brings the next such to the front. */
  private boolean hasWork() {
    Queue end = last;
    for (Queue queue = first; queue != null && busy < maxThreads; queue = first) {
      if (queue.running < maxThreads - busy) {
        return true;
      }
      line(unline(queue));
      if (queue == end) {
        break;
      }
    }
    return false;
  }

  /** Sees to it that queued tasks have a thread, or a watch that will give them one. */
  private void attend() {
    if (roused || !hasWork()) {
      return;
    }
    if (busy == 0) {
      rouse();
    } else if (!watching) {
      watching = true;
      startedUnderWatch = 0;
      watchSoon.run();
    }
  }

  private synchronized void watch() {
    watching = false;
    if (!roused && hasWork() && (busy == 0 || startedUnderWatch < BRISK_TASKS_PER_MILLI)) {
      rouse();
    } else {
      attend();
    }
  }

  private void rouse() {
    roused = true;
    try {
      if (idling) {
        notifyAll();
      } else {
        threads.newThread(this::work).start();
      }
    } catch (RuntimeException | Error noThread) {
      Log.survived(noThread);
      retrySoon.run();
    }
  }

  private synchronized void retry() {
    roused = false;
    attend();
  }

  private void work() {
    Queue queue = null;
    while (true) {
      Callback task;
      synchronized (this) {
        if (queue == null) {
          roused = false;
        } else {
          queue.running--;
          busy--;
        }
        queue = awaitWork();
        if (queue == null) {
          return;
        }
        task = queue.take();
        startedUnderWatch++;
        busy++;
        attend(); // This task may block, with others behind it.
      }
      run(task);
    }
  }

  /** Returns the queue whose turn it is, or null if the thread is to end. One thread lingers. */
  @SuppressWarnings("WaitNotInLoop") // Waking early only ends the thread early.
  private @Nullable Queue awaitWork() {
    if (!hasWork() && !idling) {
      idling = true;
      try {
        wait(Threads.IDLE_MILLIS);
      } catch (InterruptedException | OutOfMemoryError interrupted) {
        Thread.interrupted();
      }
      idling = false;
      roused = false;
    }
    return hasWork() ? first : null;
  }

  private static void run(Callback task) {
    while (true) {
      try {
        Thread.interrupted(); // One callback's interrupt is not the next one's.
        task.run();
        return;
      } catch (RuntimeException | Error e) {
        Log.survived(e);
        if (!(e instanceof VirtualMachineError)) {
          return;
        }
        LockSupport.parkNanos(Environment.RETRY_NANOS);
      }
    }
  }

  private final class Queue implements Executor {
    @Nullable Callback head;
    @Nullable Callback tail;
    @Nullable Queue next;
    int running;

    @Override
    public void execute(Runnable task) {
      add(this, task instanceof Callback callback ? callback : new Wrapped(task));
    }

    /** Starts the first task of this queue, whose turn it is. */
    @SuppressWarnings("NullAway") // Only a queue with a task has a turn.
    Callback take() {
      Callback task = head;
      head = task.behind;
      task.behind = null;
      unline(this);
      if (head == null) {
        tail = null;
      } else {
        line(this);
      }
      running++;
      return task;
    }
  }

  private static final class Wrapped extends Callback {
    private final Runnable task;

    Wrapped(Runnable task) {
      this.task = task;
    }

    @Override
    public void run() {
      task.run();
    }
  }
}
