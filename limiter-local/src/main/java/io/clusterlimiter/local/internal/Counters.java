package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.internal.Breakdown;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.internal.WaitFeed;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.ObjLongConsumer;
import java.util.function.ToIntFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** An engine's running totals. All but the refusals and the meters are guarded by its lock. */
@SuppressWarnings("EnumOrdinal") // So that counting a revocation needs no memory.
final class Counters {
  private static final long NANOS_PER_SECOND = 1_000_000_000;

  final WaitMeters meters = new WaitMeters();

  private final LongAdder refusals = new LongAdder();
  private final long[] revocations = new long[Revocation.values().length];
  private long waits;

  // Apart, because a long of nanoseconds lasts a million waiters for under three hours.
  private long waitSeconds;
  private long waitNanos;

  void refused() {
    refusals.increment();
  }

  void revoked(Revocation reason, long permits) {
    revocations[reason.ordinal()] += permits;
  }

  void waited(long nanos) {
    waits++;
    waitNanos += nanos;
    waitSeconds += waitNanos / NANOS_PER_SECOND;
    waitNanos %= NANOS_PER_SECOND;
  }

  LimiterStats snapshot(Engine engine, int limit, int waiting, Bound bound, Pools pools) {
    return new Stats(
        limit,
        pools.inUse(),
        waiting,
        waits,
        Duration.ofSeconds(waitSeconds, waitNanos),
        refusals.sum(),
        Arrays.stream(revocations).boxed().toList(),
        engine.supply().isReachable(),
        pools.poorestRival(),
        bound,
        pools,
        meters);
  }

  private record Stats(
      int limit,
      int inUse,
      int waiting,
      long waitCount,
      Duration waitTime,
      long refusalCount,
      List<Long> revocations,
      boolean isReachable,
      OptionalInt poorestRival,
      Bound bound,
      Pools poolSupport,
      WaitMeters waitMeters)
      implements LimiterStats, PoolSupport.Carrier, Breakdown, WaitFeed {
    @Override
    public <M> void feedWaitsTo(M meter, ObjLongConsumer<M> recorder) {
      waitMeters.add(meter, recorder);
    }

    @Override
    public LimiterStatus.@Nullable Service service() {
      Engine engine = poolSupport.engine;
      return engine.read(() -> Optional.ofNullable(engine.supply().service())).orElse(null);
    }

    @Override
    public int keysInUse() {
      return overKeys(keys -> (int) keys.filter(key -> key.inUse() + key.waiting() > 0).count());
    }

    @Override
    public int busiestKeyUnits() {
      return overKeys(keys -> keys.mapToInt(Key::inUse).max().orElse(0));
    }

    private int overKeys(ToIntFunction<Stream<Key>> count) {
      KeyTable table = poolSupport.engine.keys();
      return table == null
          ? -1
          : poolSupport.engine.read(() -> count.applyAsInt(table.all().stream()));
    }

    @Override
    public long revocationCount(Revocation reason) {
      return revocations.get(reason.ordinal());
    }
  }
}
