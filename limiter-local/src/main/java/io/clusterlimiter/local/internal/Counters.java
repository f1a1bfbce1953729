package io.clusterlimiter.local.internal;

import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Revocation;
import java.time.Duration;
import java.util.EnumMap;
import java.util.Map;
import java.util.OptionalInt;
import java.util.concurrent.atomic.LongAdder;

/** An engine's running totals. All but the refusals are guarded by its lock. */
final class Counters {
  private static final long NANOS_PER_SECOND = 1_000_000_000;

  private final LongAdder refusals = new LongAdder();
  private final Map<Revocation, Long> revocations = new EnumMap<>(Revocation.class);
  private long waits;

  // Apart, because a long of nanoseconds lasts a million waiters for under three hours.
  private long waitSeconds;
  private long waitNanos;

  void refused() {
    refusals.increment();
  }

  void revoked(Revocation reason, long permits) {
    revocations.merge(reason, permits, Long::sum);
  }

  void waited(long nanos) {
    waits++;
    waitNanos += nanos;
    waitSeconds += waitNanos / NANOS_PER_SECOND;
    waitNanos %= NANOS_PER_SECOND;
  }

  LimiterStats snapshot(Engine engine, Supply supply) {
    return new Stats(
        engine.limit(),
        engine.inUse(),
        engine.waiting(),
        waits,
        Duration.ofSeconds(waitSeconds, waitNanos),
        refusals.sum(),
        new EnumMap<>(revocations),
        supply.isReachable(),
        supply.poorestRival());
  }

  private record Stats(
      int limit,
      int inUse,
      int waiting,
      long waitCount,
      Duration waitTime,
      long refusalCount,
      Map<Revocation, Long> revocations,
      boolean isReachable,
      OptionalInt poorestRival)
      implements LimiterStats {
    @Override
    public long revocationCount(Revocation reason) {
      return revocations.getOrDefault(reason, 0L);
    }
  }
}
