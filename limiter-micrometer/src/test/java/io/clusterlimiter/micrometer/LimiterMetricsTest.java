package io.clusterlimiter.micrometer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.local.LocalLimiter;
import io.micrometer.core.instrument.FunctionTimer;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.lang.reflect.Proxy;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class LimiterMetricsTest {
  private final MeterRegistry registry = new SimpleMeterRegistry();
  private final Limiter limiter = LocalLimiter.builder("orders-db", 3).build();

  @BeforeEach
  void bind() {
    // example: micrometer
    new LimiterMetrics(limiter).bindTo(registry);
    // end example
  }

  @AfterEach
  void close() {
    limiter.close();
  }

  @Test
  void gaugesFollowTheLimiter() throws Exception {
    Permit held = limiter.acquire(2);
    CompletableFuture<Permit> waiter = limiter.acquireAsync(2);

    assertThat(gauge("limit")).isEqualTo(3);
    assertThat(gauge("in.use")).isEqualTo(2);
    assertThat(gauge("waiting")).isEqualTo(1);
    assertThat(gauge("reachable")).isEqualTo(1);

    waiter.cancel(false);
    held.close();
    limiter.setLimit(7);

    assertThat(gauge("limit")).isEqualTo(7);
    assertThat(gauge("in.use")).isZero();
    assertThat(gauge("waiting")).isZero();
  }

  @Test
  void timerCountsOnlyGrantsThatWaited() throws Exception {
    FunctionTimer waits = registry.get("cluster.limiter.wait").functionTimer();
    Permit held = limiter.acquire(3);
    assertThat(waits.count()).isZero();

    CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
    held.close();
    waiter.get().close();

    assertThat(waits.count()).isEqualTo(1);
    assertThat(waits.totalTime(TimeUnit.NANOSECONDS))
        .isPositive()
        .isCloseTo(limiter.stats().waitTime().toNanos(), within(1.0));
  }

  @Test
  void refusalsCountNoRoomAndNoRoomInTime() throws Exception {
    limiter.acquire(3);

    assertThat(limiter.tryAcquire()).isEmpty();
    assertThat(limiter.tryAcquire(Duration.ofMillis(1))).isEmpty();

    assertThat(registry.get("cluster.limiter.refusals").functionCounter().count()).isEqualTo(2);
  }

  @Test
  void revocationsAreCountedByReasonAndCanBeReadAfterClose() throws Exception {
    Permit first = limiter.acquire();
    Permit second = limiter.acquire();
    limiter.acquire().close();
    limiter.setDrainRate(1000);
    limiter.setLimit(1);
    Object reason =
        CompletableFuture.anyOf(
                first.revoked().toCompletableFuture(), second.revoked().toCompletableFuture())
            .get();
    assertThat(reason).isEqualTo(Revocation.DRAINED);
    assertThat(revocations("drained")).isEqualTo(1);
    assertThat(revocations("limiter_closed")).isZero();

    limiter.close();

    assertThat(revocations("drained")).isEqualTo(1);
    assertThat(revocations("limiter_closed")).isEqualTo(1);
    assertThat(revocations("lease_lost")).isZero();
    assertThat(gauge("limit")).isEqualTo(1);
  }

  @Test
  void extraTagsKeepLimitersOfOneNameApart() {
    MeterRegistry shared = new SimpleMeterRegistry();
    try (Limiter other = LocalLimiter.builder("orders-db", 9).build()) {
      new LimiterMetrics(limiter, Tags.of("region", "eu")).bindTo(shared);
      new LimiterMetrics(other, Tags.of("region", "us")).bindTo(shared);

      assertThat(shared.get("cluster.limiter.limit").tag("region", "eu").gauge().value())
          .isEqualTo(3);
      assertThat(shared.get("cluster.limiter.limit").tag("region", "us").gauge().value())
          .isEqualTo(9);
    }
  }

  @Test
  void prometheusNamesAreAsDocumentedAndAScrapeUsesNothingThatCallsRedis() {
    Set<String> called = new HashSet<>();
    Limiter watched =
        (Limiter)
            Proxy.newProxyInstance(
                getClass().getClassLoader(),
                new Class<?>[] {Limiter.class},
                (proxy, method, arguments) -> {
                  called.add(method.getName());
                  return method.invoke(limiter, arguments);
                });
    PrometheusMeterRegistry prometheus = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    new LimiterMetrics(watched).bindTo(prometheus);

    assertThat(prometheus.scrape().lines().filter(line -> !line.startsWith("#")))
        .filteredOn(line -> !line.startsWith("cluster_limiter_wait_duration_seconds"))
        .containsExactlyInAnyOrder(
            "cluster_limiter_limit{name=\"orders-db\"} 3.0",
            "cluster_limiter_in_use{name=\"orders-db\"} 0.0",
            "cluster_limiter_waiting{name=\"orders-db\"} 0.0",
            "cluster_limiter_reachable{name=\"orders-db\"} 1.0",
            "cluster_limiter_pooled{name=\"orders-db\"} 0.0",
            "cluster_limiter_witnessed{name=\"orders-db\"} 0.0",
            "cluster_limiter_by_database{name=\"orders-db\"} 0.0",
            "cluster_limiter_wait_seconds_count{name=\"orders-db\"} 0",
            "cluster_limiter_wait_seconds_sum{name=\"orders-db\"} 0.0",
            "cluster_limiter_refusals_total{name=\"orders-db\"} 0.0",
            "cluster_limiter_revocations_total{name=\"orders-db\",reason=\"drained\"} 0.0",
            "cluster_limiter_revocations_total{name=\"orders-db\",reason=\"lease_lost\"} 0.0",
            "cluster_limiter_revocations_total{name=\"orders-db\",reason=\"limiter_closed\"} 0.0");
    assertThat(called).containsOnly("name", "stats");
    watched.close();
  }

  private double gauge(String name) {
    return registry.get("cluster.limiter." + name).tag("name", "orders-db").gauge().value();
  }

  private double revocations(String reason) {
    return registry
        .get("cluster.limiter.revocations")
        .tags("name", "orders-db", "reason", reason)
        .functionCounter()
        .count();
  }
}
