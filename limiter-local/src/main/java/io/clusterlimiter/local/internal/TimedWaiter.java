package io.clusterlimiter.local.internal;

import static io.clusterlimiter.local.internal.EngineLimiter.PATIENCE_NANOS;
import static io.clusterlimiter.local.internal.EngineLimiter.PATIENCE_PARTS;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Permit;
import java.util.concurrent.Future;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A future that waits only so long. The timer does for it what a blocked caller does itself. */
final class TimedWaiter extends AsyncWaiter {
  private final long maxWaitNanos;
  private final Supplier<RuntimeException> noRoom;

  /** Whether it was refused within its caller's own call. Only that thread uses this. */
  private boolean refusedAtOnce;

  private volatile @Nullable Future<?> alarm;

  TimedWaiter(Engine engine, int weight, long maxWaitNanos, Supplier<RuntimeException> noRoom) {
    super(engine, weight);
    this.maxWaitNanos = maxWaitNanos;
    this.noRoom = noRoom;
    impatient = maxWaitNanos <= 0;
  }

  /** Begins to keep the time. Its caller calls this once it has been through the engine. */
  void start() {
    if (refusedAtOnce) {
      fail(noRoom);
    } else if (!future().isDone()) {
      unlessItFails(
          () -> {
            var unused = future().whenComplete((permit, failure) -> cancelAlarm());
            if (maxWaitNanos > 0) {
              ringAfter(maxWaitNanos, this::losePatience);
            } else {
              awaitAnswer(PATIENCE_PARTS);
            }
          });
    }
  }

  /** The time is up, but "no room" is the supply's to say: it may be slow, or out of reach. */
  private void losePatience() {
    engine.losePatience(this);
    awaitAnswer(PATIENCE_PARTS);
  }

  /** In parts, so that a JVM frozen meanwhile loses one of them and not all its patience. */
  private void awaitAnswer(int parts) {
    if (parts == 0) {
      engine.giveUp(this);
    } else {
      ringAfter(PATIENCE_NANOS / PATIENCE_PARTS, () -> awaitAnswer(parts - 1));
    }
  }

  private void ringAfter(long nanos, Runnable step) {
    alarm = engine.schedule(step, nanos);
    if (future().isDone()) {
      cancelAlarm();
    }
  }

  private void cancelAlarm() {
    Future<?> set = alarm;
    if (set != null) {
      set.cancel(false);
    }
  }

  /** A caller thrown out while queued would leave its grant to nobody. */
  private void unlessItFails(Runnable step) {
    try {
      step.run();
    } catch (RuntimeException | Error e) {
      if (engine.withdraw(this)) {
        throw e;
      }
    }
  }

  @Override
  void answer(@Nullable Permit permit) {
    if (permit != null) {
      super.answer(permit);
    } else if (since == NOT_YET) {
      refusedAtOnce = true; // The error is made once the lock is free and the counts are final.
    } else {
      fail(noRoom);
    }
  }

  @Override
  void tooHeavy(String name, Bound bound, int most) {
    answer(null);
  }
}
