package io.clusterlimiter.toolkit;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;
import java.util.TreeSet;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.jspecify.annotations.Nullable;

/**
 * The toolkit's one timer. Its daemon thread exists only while an alarm is set.
 *
 * <p>The JDK's scheduler allocates in order to wait, so a full heap kills its thread, and the
 * alarms that are set stay silent. This one waits on a monitor.
 */
final class Alarms {
  private static final long IDLE_NANOS = SECONDS.toNanos(1);
  private static final long RETRY_NANOS = MILLISECONDS.toNanos(50);
  private static final Alarms TIMER = new Alarms();

  @GuardedBy("this")
  private final TreeSet<Alarm> alarms = new TreeSet<>();

  @GuardedBy("this")
  private long nextNumber;

  @GuardedBy("this")
  private boolean running;

  private Alarms() {}

  /**
   * Runs {@code action}, which must be brief, unless the result is cancelled in time. It is run
   * again if it runs out of memory.
   */
  static Future<?> after(Duration delay, Runnable action) {
    return TIMER.set(Math.min(Math.max(NANOSECONDS.convert(delay), 0), Long.MAX_VALUE / 2), action);
  }

  private synchronized Alarm set(long nanos, Runnable action) {
    if (!running) {
      Thread thread = new Thread(null, this::work, "cluster-limiter-toolkit-timer", 0, false);
      thread.setDaemon(true);
      thread.start();
      running = true;
    }
    Alarm alarm = new Alarm(action, System.nanoTime() + nanos, nextNumber++);
    alarms.add(alarm);
    if (alarms.first() == alarm) {
      notifyAll();
    }
    return alarm;
  }

  private synchronized void remove(Alarm alarm) {
    if (alarms.remove(alarm) && alarms.isEmpty()) {
      notifyAll();
    }
  }

  private void work() {
    Alarm failed = null;
    while (true) {
      try {
        Alarm alarm = awaitDue(failed);
        if (alarm == null) {
          return;
        }
        failed = alarm.ring() ? null : alarm;
      } catch (InterruptedException | OutOfMemoryError e) {
        failed = null;
      }
    }
  }

  /**
   * Returns null if the thread is to end. The alarms behind one that has just failed come first, so
   * that it cannot hold them up.
   */
  private synchronized @Nullable Alarm awaitDue(@Nullable Alarm failed)
      throws InterruptedException {
    long since = System.nanoTime();
    while (true) {
      long now = System.nanoTime();
      boolean resting = failed != null && now - since < RETRY_NANOS;
      Alarm next = resting ? alarms.higher(failed) : alarms.isEmpty() ? null : alarms.first();
      long wait = (next == null ? since + IDLE_NANOS : next.time) - now;
      if (wait <= 0) {
        running = next != null;
        return next;
      }
      NANOSECONDS.timedWait(this, resting ? Math.min(wait, RETRY_NANOS) : wait);
    }
  }

  /** As a future it serves only to cancel. */
  private final class Alarm extends FutureTask<Boolean> implements Comparable<Alarm> {
    final Runnable action;
    final long time;
    final long number;

    Alarm(Runnable action, long time, long number) {
      super(action, true);
      this.action = action;
      this.time = time;
      this.number = number;
    }

    /** Returns false if it ran out of memory, and so is still set. */
    boolean ring() {
      try {
        action.run();
      } catch (OutOfMemoryError e) {
        return false;
      } catch (RuntimeException | Error e) {
        setException(e);
      }
      remove(this);
      return true;
    }

    @Override
    protected void done() {
      remove(this);
    }

    @Override
    public int compareTo(Alarm other) {
      return Long.signum(time == other.time ? number - other.number : time - other.time);
    }
  }
}
