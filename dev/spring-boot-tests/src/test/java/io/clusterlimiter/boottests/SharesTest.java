package io.clusterlimiter.boottests;

import static io.clusterlimiter.boottests.Apps.gauge;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.micrometer.core.instrument.MeterRegistry;
import java.sql.Connection;
import java.sql.SQLTransientConnectionException;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;

/** The settings {@code share-weight}, {@code reserve} and {@code ceiling}. */
class SharesTest {
  private static final String DB = "cluster-limiter.limiters.db.";

  private final String url = RedisServer.shared().url();
  private final String prefix = UUID.randomUUID() + ":";
  private final ApplicationContextRunner checkout =
      Apps.starter(
          "cluster-limiter.url=" + url,
          "cluster-limiter.key-prefix=" + prefix,
          "spring.application.name=checkout",
          DB + "limit=8");

  private RedisLimiter.Builder reports() {
    return RedisLimiter.builder("db", 8).url(url).keyPrefix(prefix).service("reports");
  }

  static class Orders {
    @Limited(value = "db", maxWait = "0")
    public void now() {}

    @Limited(value = "db", maxWait = "20ms")
    public CompletableFuture<String> soon() {
      return CompletableFuture.completedFuture("done");
    }
  }

  private static void assertRefusedBy(Orders orders, String bound) {
    String reason = "because of " + bound + " (limit 8;";
    assertThatThrownBy(orders::now)
        .isInstanceOf(RejectedExecutionException.class)
        .hasMessageContaining(reason);
    assertThatThrownBy(orders.soon()::get).hasMessageContaining(reason);
  }

  @Test
  void termsReachRedisAndShowInMetersHealthAndRefusals() {
    try (Limiter other = reports().build()) {
      checkout
          .withPropertyValues(DB + "share-weight=3", DB + "reserve=2", DB + "ceiling=7")
          .withBean(Orders.class)
          .run(
              context -> {
                MeterRegistry meters = Apps.meters(context);
                try (Permit all = context.getBean(Limiter.class).acquire(7)) {
                  assertRefusedBy(context.getBean(Orders.class), "its service's ceiling");
                  assertThat(gauge(meters, "service.in.use", "db")).isEqualTo(7);
                  assertThat(gauge(meters, "service.share", "db")).isEqualTo(6);
                  assertThat(
                          meters
                              .find("cluster.limiter.service.reserve")
                              .tag("service", "checkout")
                              .gauge())
                      .isNotNull();
                  assertThat(Apps.details(context).get("db").get("service"))
                      .isEqualTo(
                          Map.of(
                              "name",
                              "checkout",
                              "inUse",
                              7,
                              "share",
                              6.0,
                              "weight",
                              3,
                              "reserve",
                              2,
                              "ceiling",
                              7));
                  assertThat(other.status().services().get(0).shareWeight()).isEqualTo(3);
                }
              });
    }
  }

  @Test
  void refusalTellsAnotherServicesReserveFromTheLimit() {
    try (Limiter other = reports().reserve(3).build()) {
      checkout
          .withBean(Orders.class)
          .run(
              context -> {
                Orders orders = context.getBean(Orders.class);
                try (Permit rest = context.getBean(Limiter.class).acquire(5)) {
                  assertRefusedBy(orders, "another service's reserve");
                  other.acquire(3);
                  Apps.patiently().untilAsserted(() -> assertRefusedBy(orders, "the limit"));
                }
              });
    }
  }

  @Test
  void poolKeepsToTheCeiling() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(PostgresServer.shared().jdbcUrl());
    checkout
        .withPropertyValues(DB + "data-source=pool", DB + "ceiling=2")
        .withBean("pool", HikariDataSource.class, () -> pool)
        .run(
            context -> {
              try (Connection first = pool.getConnection();
                  Connection second = pool.getConnection()) {
                pool.setConnectionTimeout(250);
                assertThatThrownBy(pool::getConnection)
                    .isInstanceOf(SQLTransientConnectionException.class);
                assertThat(context.getBean(Limiter.class).stats().inUse()).isEqualTo(2);
              }
            });
  }

  @ParameterizedTest
  @CsvSource({"5, 5", "20, 8", "'', 8"})
  void localModeKeepsTheCeilingAndHasNobodyToShareWith(String ceiling, int units) {
    checkout
        .withPropertyValues(
            "cluster-limiter.local=true",
            DB + "share-weight=3",
            DB + "reserve=2",
            DB + "ceiling=" + ceiling)
        .run(
            context -> {
              Limiter limiter = context.getBean(Limiter.class);
              try (Permit all = limiter.tryAcquire(units).orElseThrow()) {
                assertThat(limiter.tryAcquire()).isEmpty();
              }
            });
  }
}
