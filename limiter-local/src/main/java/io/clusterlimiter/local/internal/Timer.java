package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.TreeSet;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.ThreadFactory;
import org.jspecify.annotations.Nullable;

/**
 * Runs short tasks on one thread, which exists only while there are any.
 *
 * <p>The JDK's scheduler allocates in order to wait, so a full heap kills its thread and keeps it
 * from making another. This one waits on a monitor, and runs a task again if memory ran out.
 */
final class Timer {
  private static final long IDLE_NANOS = MILLISECONDS.toNanos(Threads.IDLE_MILLIS);

  private final ThreadFactory threads;

  @GuardedBy("this")
  private final TreeSet<Entry> entries = new TreeSet<>();

  /** A stack of the entries that there was no memory to add. */
  @GuardedBy("this")
  private @Nullable Entry unsorted;

  @GuardedBy("this")
  private long nextNumber;

  @GuardedBy("this")
  private boolean running;

  Timer(ThreadFactory threads) {
    this.threads = threads;
  }

  /** Throws, having scheduled nothing, if there is no memory or no thread to be had. */
  synchronized Future<?> schedule(Runnable task, long delayNanos) {
    Entry entry = new Entry(task);
    start();
    add(entry, delayNanos);
    return entry;
  }

  /** See {@link Environment#reminder}. */
  Runnable reminder(Runnable task, long delayNanos) {
    Entry entry = new Entry(task);
    return () -> remind(entry, delayNanos);
  }

  private synchronized void remind(Entry entry, long delayNanos) {
    add(entry, delayNanos);
    try {
      start();
    } catch (RuntimeException | Error noThread) {
      return; // The entry stays, and the next caller tries again.
    }
  }

  @GuardedBy("this")
  private void start() {
    if (!running) {
      threads.newThread(this::work).start();
      running = true;
    }
  }

  @GuardedBy("this")
  private void add(Entry entry, long delayNanos) {
    if (entry.pending) {
      return;
    }
    entry.pending = true;
    entry.time = System.nanoTime() + Math.min(Math.max(delayNanos, 0), Long.MAX_VALUE / 2);
    entry.number = nextNumber++;
    try {
      entries.add(entry);
      if (entries.first() != entry) {
        return;
      }
    } catch (OutOfMemoryError e) {
      entry.below = unsorted;
      unsorted = entry;
    }
    notifyAll();
  }

  private void work() {
    while (true) {
      Entry entry = null;
      try {
        entry = take();
        if (entry == null) {
          return;
        }
        entry.task.run();
      } catch (InterruptedException | RuntimeException | Error e) {
        Log.survived(e);
        if (e instanceof VirtualMachineError && entry != null) {
          remind(entry, Environment.RETRY_NANOS);
        }
      }
    }
  }

  /** Waits for an entry to be due. Returns null if the thread is to end. */
  private synchronized @Nullable Entry take() throws InterruptedException {
    long idleUntil = System.nanoTime() + IDLE_NANOS;
    while (true) {
      sort();
      long now = System.nanoTime();
      Entry first = entries.isEmpty() ? null : entries.first();
      if (first != null && first.time - now <= 0) {
        entries.remove(first);
        first.pending = false;
        return first;
      }
      if (first == null && unsorted == null && idleUntil - now <= 0) {
        running = false;
        return null;
      }
      long wait = (first == null ? idleUntil : first.time) - now;
      NANOSECONDS.timedWait(this, unsorted == null ? wait : Environment.RETRY_NANOS);
    }
  }

  @GuardedBy("this")
  private void sort() {
    try {
      for (; unsorted != null; unsorted = unsorted.below) {
        if (!unsorted.isCancelled()) {
          entries.add(unsorted);
        }
      }
    } catch (OutOfMemoryError stillFull) {
      return;
    }
  }

  private synchronized void remove(Entry entry) {
    if (entries.remove(entry) && entries.isEmpty()) {
      notifyAll();
    }
  }

  /** As a future it serves only to cancel. Its fields are guarded by the timer. */
  private final class Entry extends FutureTask<Boolean> implements Comparable<Entry> {
    final Runnable task;
    long time;
    long number;
    boolean pending;
    @Nullable Entry below;

    Entry(Runnable task) {
      super(task, true);
      this.task = task;
    }

    @Override
    protected void done() {
      remove(this);
    }

    @Override
    public int compareTo(Entry other) {
      return Long.signum(time == other.time ? number - other.number : time - other.time);
    }
  }
}
