package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.SECONDS;

import java.lang.System.Logger.Level;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Writes lines in order on a thread of its own, because a logger may block or throw. */
public final class Log {
  private static final Executor LINES = Threads.LOG.newQueue();
  private static final AtomicReference<@Nullable Throwable> UNREPORTED = new AtomicReference<>();
  private static final Runnable REPORT = Threads.TIMER.reminder(Log::report, SECONDS.toNanos(1));

  private Log() {}

  public static void write(Level level, String line, @Nullable Throwable cause) {
    LINES.execute(
        () -> {
          Memory.requireRoom();
          try {
            System.getLogger("io.clusterlimiter").log(level, line, cause);
          } catch (RuntimeException | Error nobodyToTell) {
            return;
          }
        });
  }

  /**
   * Notes a failure that the caller gets over. It needs no memory and never throws. Such failures
   * come in bursts, so only one a second is logged.
   */
  public static void survived(Throwable failure) {
    UNREPORTED.set(failure);
    REPORT.run();
  }

  private static void report() {
    Memory.requireRoom();
    Throwable failure = UNREPORTED.getAndSet(null);
    if (failure != null) {
      write(Level.ERROR, "A limiter's own work failed, and is taken up again", failure);
    }
  }
}
