package io.clusterlimiter.toolkit;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import java.time.Duration;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;

/** The toolkit's one timer. Its daemon thread exists only while an alarm is set. */
final class Alarms {
  private static final ScheduledThreadPoolExecutor TIMER = newTimer();

  private Alarms() {}

  /** Runs {@code action}, which must be brief, unless the result is cancelled in time. */
  static Future<?> after(Duration delay, Runnable action) {
    return TIMER.schedule(action, NANOSECONDS.convert(delay), NANOSECONDS);
  }

  private static ScheduledThreadPoolExecutor newTimer() {
    ScheduledThreadPoolExecutor timer =
        new ScheduledThreadPoolExecutor(
            1,
            loop -> {
              Thread thread = new Thread(null, loop, "cluster-limiter-toolkit-timer", 0, false);
              thread.setDaemon(true);
              return thread;
            });
    timer.setKeepAliveTime(1, SECONDS);
    timer.allowCoreThreadTimeOut(true);
    // Nearly every alarm is cancelled, and would otherwise stay in memory until it was due.
    timer.setRemoveOnCancelPolicy(true);
    return timer;
  }
}
