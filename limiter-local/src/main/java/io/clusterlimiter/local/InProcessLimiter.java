package io.clusterlimiter.local;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.local.internal.Pools;
import io.clusterlimiter.local.internal.Status;
import io.clusterlimiter.local.internal.Supply;
import java.time.Duration;
import java.util.List;
import java.util.OptionalInt;

/** A limiter whose engine owns the whole limit. Mutable fields are guarded by the engine's lock. */
final class InProcessLimiter extends EngineLimiter implements Supply {
  private static final long NEVER = Long.MIN_VALUE;
  private static final long STAND_BY_NANOS = 1_000_000_000;

  private final int configuredLimit;
  private boolean overridden;
  private double drainRate;
  private long drainedAt = NEVER;

  InProcessLimiter(Engine engine) {
    super(engine, new Pools(engine));
    configuredLimit = engine.limit();
    engine.start(this);
  }

  @Override
  public boolean settle() {
    if (engine.isClosed()) {
      return false;
    }
    engine.addUnits(engine.limit() - engine.capacity());
    engine.serve();
    while (engine.refuseImpatient() > 0) {
      // There is never more to hear.
    }
    drain();
    if (engine.waiting() > 0) {
      // This keeps the timer's thread on hand. A full heap that cuts a grant short would also keep
      // a new thread from trying it again.
      engine.wakeAt(engine.now() + STAND_BY_NANOS);
    }
    return true;
  }

  private void drain() {
    while (drainRate > 0 && engine.inUse() - engine.revokedUnits() > engine.limit()) {
      long now = engine.now();
      // In floating point, so that a tiny rate saturates rather than overflows.
      long due = drainedAt == NEVER ? now : (long) (drainedAt + 1e9 / drainRate);
      if (due > now) {
        engine.wakeAt(due);
        return;
      }
      if (!engine.drainOne()) {
        // The units belong to permits caught halfway through being granted or closed.
        engine.wakeAt(now + 1_000_000);
        return;
      }
      drainedAt = now;
    }
  }

  @Override
  public boolean ownsTheLimit() {
    return true;
  }

  @Override
  protected void override(OptionalInt limit) {
    engine.update(
        () -> {
          overridden = limit.isPresent();
          engine.setLimit(limit.orElse(configuredLimit));
        });
  }

  @Override
  protected void drainAt(double perSecond) {
    engine.update(() -> drainRate = perSecond);
  }

  @Override
  protected LimiterStatus snapshot() {
    Identity self = Identity.ofThisProcess();
    return engine.read(
        () -> {
          LimiterStatus.Member member =
              new Status.Member(
                  "local",
                  self,
                  engine.inUse(),
                  engine.waiting(),
                  configuredLimit,
                  Duration.ZERO,
                  pools.oldestBorrow());
          return new Status(
              name(),
              engine.limit(),
              overridden,
              drainRate,
              Duration.ZERO,
              List.of(member),
              List.of());
        });
  }

  @Override
  public void close() {
    engine.close();
  }
}
