package io.clusterlimiter.local;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.local.internal.KeyStatus;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.local.internal.Pools;
import io.clusterlimiter.local.internal.Status;
import io.clusterlimiter.local.internal.Supply;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/** A limiter whose engine owns the whole limit. Mutable fields are guarded by the engine's lock. */
final class InProcessLimiter extends EngineLimiter implements Supply, KeyTable.Owner {
  private static final String ID = "local";
  private static final long NEVER = Long.MIN_VALUE;
  private static final long STAND_BY_NANOS = 1_000_000_000;

  private final int configuredLimit;
  private final @Nullable InProcessKeys keys;
  private boolean overridden;
  private double drainRate;
  private long drainedAt = NEVER;

  InProcessLimiter(Engine engine) {
    this(engine, null);
  }

  InProcessLimiter(Engine engine, @Nullable InProcessKeys keys) {
    super(engine, new Pools(engine));
    configuredLimit = engine.limit();
    this.keys = keys;
    engine.start(this);
  }

  @Override
  public boolean settle() {
    if (engine.isClosed()) {
      return false;
    }
    engine.addUnits(engine.limit() - engine.capacity());
    engine.serve();
    while (engine.refusals().refuseImpatient() > 0) {
      // There is never more to hear.
    }
    drain();
    if (engine.allWaiting() > 0) {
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
  public void override(String key, OptionalInt limit) {
    engine.update(() -> Objects.requireNonNull(keys).override(key, limit));
  }

  @Override
  public @Nullable KeyTable keys() {
    return keys;
  }

  @Override
  protected void drainAt(double perSecond) {
    engine.update(() -> drainRate = perSecond);
  }

  @Override
  protected LimiterStatus snapshot() {
    Identity self = Identity.ofThisProcess();
    return engine.read(() -> keys == null ? status(self) : status(self).with(keys.busiest()));
  }

  @Override
  public LimiterStatus snapshot(String key) {
    Identity self = Identity.ofThisProcess();
    return engine.read(
        () -> {
          KeyTable table = Objects.requireNonNull(keys);
          LimiterStatus.Key line = table.lineOf(key);
          Status whole = status(self).with(new Status.Keys(table.perKey(), List.of(line)));
          return KeyStatus.of(whole, Map.of(ID, line));
        });
  }

  private Status status(Identity self) {
    LimiterStatus.Member member =
        new Status.Member(
            ID,
            self,
            engine.inUse(),
            engine.allWaiting(),
            configuredLimit,
            Duration.ZERO,
            pools.oldestBorrow(),
            null);
    return new Status(
        name(), engine.limit(), overridden, drainRate, Duration.ZERO, List.of(member), List.of());
  }

  @Override
  public void close() {
    engine.close();
  }
}
