package io.clusterlimiter.local.internal;

import java.util.concurrent.Future;
import org.jspecify.annotations.Nullable;

/**
 * A timer that keeps the earliest time asked of it. Ringing early is harmless, so a time that only
 * moves later costs no work. Not thread-safe.
 */
final class Alarm {
  private static final long UNSET = Long.MAX_VALUE;

  private final Environment environment;
  private final Runnable task;
  private @Nullable Future<?> pending;
  private long time = UNSET;

  Alarm(Environment environment, Runnable task) {
    this.environment = environment;
    this.task = task;
  }

  void ringBy(long wanted) {
    if (wanted < time) {
      // First, so that if it fails the later time still stands.
      Future<?> sooner = environment.schedule(task, wanted - environment.now());
      clear();
      time = wanted;
      pending = sooner;
    }
  }

  void clear() {
    if (pending != null) {
      pending.cancel(false);
    }
    pending = null;
    time = UNSET;
  }
}
