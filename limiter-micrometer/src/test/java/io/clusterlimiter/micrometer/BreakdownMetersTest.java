package io.clusterlimiter.micrometer;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.micrometer.core.instrument.Tags;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.Test;

/** The meters of services and keys, as Prometheus scrapes them. */
class BreakdownMetersTest {
  private final PrometheusMeterRegistry registry =
      new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
  private final String prefix = UUID.randomUUID() + ":";

  private RedisLimiter.Builder member(String service) {
    return RedisLimiter.builder("db", 20)
        .url(RedisServer.shared().url())
        .keyPrefix(prefix)
        .lease(Duration.ofSeconds(2))
        .service(service);
  }

  private List<String> scrape(String part) {
    return registry.scrape().lines().filter(l -> !l.startsWith("#") && l.contains(part)).toList();
  }

  private void awaitLines(String... lines) {
    Awaitility.await()
        .atMost(Duration.ofMinutes(1))
        .pollInterval(Duration.ofMillis(10))
        .untilAsserted(() -> assertThat(scrape("cluster")).contains(lines));
  }

  private static String checkout(String meter, double value) {
    return "cluster_limiter_service_" + meter + "{name=\"db\",service=\"checkout\"} " + value;
  }

  @Test
  void serviceMetersCountAllItsMembersAndOutlastRedis() throws Exception {
    try (TcpProxy network = TcpProxy.to(RedisServer.shared());
        Limiter reports = member("reports").build();
        Limiter peer = member("checkout").shareWeight(3).reserve(4).ceiling(18).build();
        Limiter own =
            member("checkout").url(network.url()).shareWeight(3).reserve(4).ceiling(18).build()) {
      new LimiterMetrics(own).bindTo(registry);
      assertThat(scrape("_service_")).hasSize(5);
      reports.acquire(1);
      peer.acquire(2);
      own.acquire(3);

      String[] expected = {
        checkout("in_use", 5),
        checkout("share", 15),
        checkout("weight", 3),
        checkout("reserve", 4),
        checkout("ceiling", 18)
      };
      awaitLines(expected);
      network.refuse();
      awaitLines("cluster_limiter_reachable{name=\"db\"} 0.0");
      assertThat(scrape("_service_")).containsExactlyInAnyOrder(expected);
    }
  }

  @Test
  void serviceMetersAppearWhenAnotherServiceStatesAShareAndEmptyWhenItLeaves() {
    try (Limiter own = member("checkout").build()) {
      new LimiterMetrics(own).bindTo(registry);
      assertThat(scrape("_service_")).isEmpty();

      Limiter reports = member("reports").shareWeight(4).build();
      try (reports) {
        awaitLines(checkout("share", 4), checkout("reserve", 0), checkout("ceiling", 20));
      }
      awaitLines(checkout("share", Double.NaN));
    }
  }

  @Test
  void keyMetersCountKeysAndNameNone() throws Exception {
    try (KeyedLimiter keyed = LocalLimiter.builder("exports", 10).buildPerKey(3)) {
      new LimiterMetrics(keyed.whole()).bindTo(registry);
      int meters = registry.getMeters().size();
      Permit busiest = keyed.forKey("acme").acquire(3);
      keyed.forKey("globex").acquire();

      assertThat(scrape("key"))
          .containsExactlyInAnyOrder(
              "cluster_limiter_keys_in_use{name=\"exports\"} 2.0",
              "cluster_limiter_busiest_key_in_use{name=\"exports\"} 3.0");
      assertThat(registry.scrape()).doesNotContain("acme", "globex");
      assertThat(registry.getMeters()).hasSize(meters);

      busiest.close();
      assertThat(scrape("key")).hasSize(2).allMatch(line -> line.endsWith(" 1.0"));
    }
  }

  @Test
  void viewOfAKeyShowsItsCountsButNotTheKey() throws Exception {
    try (KeyedLimiter keyed = LocalLimiter.builder("exports", 10).buildPerKey(3)) {
      Limiter view = keyed.forKey("acme");
      new LimiterMetrics(view, Tags.of("plan", "gold")).bindTo(registry);
      view.acquire(2);
      keyed.forKey("globex").acquire();

      assertThat(scrape("gold"))
          .contains(
              "cluster_limiter_limit{name=\"exports\",plan=\"gold\"} 3.0",
              "cluster_limiter_in_use{name=\"exports\",plan=\"gold\"} 2.0");
      assertThat(registry.scrape()).doesNotContain("acme", "globex");
    }
  }
}
