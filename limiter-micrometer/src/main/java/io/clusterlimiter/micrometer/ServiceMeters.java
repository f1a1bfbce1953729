package io.clusterlimiter.micrometer;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus.Service;
import io.clusterlimiter.internal.Breakdown;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.ToDoubleBiFunction;
import org.jspecify.annotations.Nullable;

/**
 * The gauges of a member's own service, in one registry. They cannot always be registered with the
 * others, since a limiter comes to be shared by service whenever any member states a share.
 */
final class ServiceMeters {
  private static final List<Figure> FIGURES =
      List.of(
          new Figure(
              "in.use",
              "The units that all members of the service hold",
              (own, stats) -> own.units()),
          new Figure(
              "share",
              "The units that the service gets while all want more",
              (own, stats) -> own.share()),
          new Figure("weight", "The service's weight", (own, stats) -> own.shareWeight()),
          new Figure(
              "reserve", "The units that are kept for the service", (own, stats) -> own.reserve()),
          new Figure(
              "ceiling",
              "The service's ceiling, or the limit if that is lower",
              (own, stats) -> Math.min(own.ceiling(), stats.limit())));

  private final MeterRegistry registry;
  private final Tags tags;
  private final AtomicBoolean registered = new AtomicBoolean();

  ServiceMeters(MeterRegistry registry, Tags tags) {
    this.registry = registry;
    this.tags = tags;
  }

  /** Registers the gauges, the first time that the limiter is found to be shared by service. */
  void registerIfShared(Limiter limiter) {
    Service found = registered.get() ? null : serviceOf(limiter.stats());
    if (found == null || registered.getAndSet(true)) {
      return;
    }
    Tags all = Tags.of("service", found.name()).and(tags);
    for (Figure figure : FIGURES) {
      Gauge.builder(LimiterMetrics.PREFIX + "service." + figure.name(), limiter, figure::read)
          .description(figure.help())
          .tags(all)
          .register(registry);
    }
  }

  private static @Nullable Service serviceOf(LimiterStats stats) {
    return stats instanceof Breakdown breakdown ? breakdown.service() : null;
  }

  private record Figure(String name, String help, ToDoubleBiFunction<Service, LimiterStats> value) {
    double read(Limiter limiter) {
      LimiterStats stats = limiter.stats();
      Service own = serviceOf(stats);
      return own == null ? Double.NaN : value.applyAsDouble(own, stats);
    }
  }
}
