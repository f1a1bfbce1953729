package io.clusterlimiter.micrometer;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.internal.Breakdown;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.internal.WaitFeed;
import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.FunctionTimer;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tag;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;
import io.micrometer.core.instrument.binder.MeterBinder;
import java.time.Duration;
import java.util.Locale;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import java.util.function.ToDoubleFunction;
import java.util.stream.LongStream;

/**
 * Publishes one limiter object's {@linkplain Limiter#stats() counts} as {@code cluster.limiter.*}
 * meters, tagged with its {@code name}. One that is shared by service also has meters for its own
 * service, and the {@linkplain io.clusterlimiter.KeyedLimiter#whole() whole} of a keyed one has two
 * for its keys. A key never becomes a tag.
 *
 * <p>A caller that has had to wait records that in a histogram. The other meters are read when the
 * registry is scraped. None adds to a grant from units on hand, or calls Redis. The registry does
 * not keep the limiter from being collected, nor the limiter the registry.
 */
public final class LimiterMetrics implements MeterBinder {
  static final String PREFIX = "cluster.limiter.";

  /** From a round trip to Redis, up to HikariCP's default timeout. */
  private static final Duration[] WAIT_BUCKETS =
      LongStream.of(1, 5, 10, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 30_000)
          .mapToObj(Duration::ofMillis)
          .toArray(Duration[]::new);

  private final Limiter limiter;
  private final Tags tags;

  /** Creates the binder. */
  public LimiterMetrics(Limiter limiter) {
    this(limiter, Tags.empty());
  }

  /** Creates the binder with more tags, which two limiters of one name in one registry need. */
  public LimiterMetrics(Limiter limiter, Iterable<Tag> tags) {
    this.limiter = Objects.requireNonNull(limiter, "limiter");
    this.tags = Tags.of("name", limiter.name()).and(Objects.requireNonNull(tags, "tags"));
  }

  @Override
  public void bindTo(MeterRegistry registry) {
    ServiceMeters service = new ServiceMeters(registry, tags);
    service.registerIfShared(limiter);
    // Nothing announces that sharing has begun, so each scrape looks.
    ToDoubleFunction<Limiter> limit =
        source -> {
          service.registerIfShared(source);
          return source.stats().limit();
        };
    Gauge.builder(PREFIX + "limit", limiter, limit)
        .description("The limit in force, over all members")
        .tags(tags)
        .register(registry);
    gauge(registry, "in.use", "The units of the permits open here", LimiterStats::inUse);
    gauge(registry, "waiting", "The callers waiting here", LimiterStats::waiting);
    if (limiter.stats() instanceof Breakdown breakdown && breakdown.keysInUse() >= 0) {
      gauge(
          registry,
          "keys.in.use",
          "The keys that have a holder or a waiter here",
          stats -> ((Breakdown) stats).keysInUse());
      gauge(
          registry,
          "busiest.key.in.use",
          "The most units that the open permits of one key have here",
          stats -> ((Breakdown) stats).busiestKeyUnits());
    }
    flag(
        registry,
        "reachable",
        "Redis answers and accepts this member",
        source -> source.stats().isReachable());
    flag(registry, "pooled", "a Redis limiter has a pool under it here", LimiterMetrics::isPooled);
    flag(
        registry,
        "witnessed",
        "the pools could go on without Redis",
        source -> PoolSupport.of(source).outlook().witnessed());
    flag(
        registry,
        "by.database",
        "the pools go by the database's count",
        source -> PoolSupport.of(source).outlook().byDatabase());

    bindWaits(registry);
    FunctionCounter.builder(PREFIX + "refusals", limiter, source -> source.stats().refusalCount())
        .description("The callers turned away: no room, no room in time, or a full queue")
        .tags(tags)
        .register(registry);
    for (Revocation reason : Revocation.values()) {
      FunctionCounter.builder(
              PREFIX + "revocations", limiter, source -> source.stats().revocationCount(reason))
          .description("The permits revoked while open")
          .tags(tags.and("reason", reason.name().toLowerCase(Locale.ROOT)))
          .register(registry);
    }
  }

  private void bindWaits(MeterRegistry registry) {
    FunctionTimer.builder(
            PREFIX + "wait",
            limiter,
            source -> source.stats().waitCount(),
            source -> seconds(source.stats().waitTime()),
            TimeUnit.SECONDS)
        .description("The waits that ended in a permit")
        .tags(tags)
        .register(registry);
    if (limiter.stats() instanceof WaitFeed feed) {
      Timer histogram =
          Timer.builder(PREFIX + "wait.duration")
              .description("The waits that ended in a permit, by their length")
              .serviceLevelObjectives(WAIT_BUCKETS)
              .tags(tags)
              .register(registry);
      feed.feedWaitsTo(histogram, (timer, nanos) -> timer.record(nanos, TimeUnit.NANOSECONDS));
    }
  }

  /** Tells a budget that has no witness from a limiter that needs none. */
  private static boolean isPooled(Limiter limiter) {
    return PoolSupport.of(limiter).hasSharedPools();
  }

  private void gauge(
      MeterRegistry registry, String name, String help, ToDoubleFunction<LimiterStats> value) {
    Gauge.builder(PREFIX + name, limiter, source -> value.applyAsDouble(source.stats()))
        .description(help)
        .tags(tags)
        .register(registry);
  }

  private void flag(MeterRegistry registry, String name, String meaning, Predicate<Limiter> holds) {
    Gauge.builder(PREFIX + name, limiter, source -> holds.test(source) ? 1 : 0)
        .description("1 if " + meaning + ", otherwise 0")
        .tags(tags)
        .register(registry);
  }

  // Not toNanos(): a million waiters add up to its 292 years in a few hours.
  private static double seconds(Duration time) {
    return time.toSeconds() + time.toNanosPart() / 1e9;
  }
}
