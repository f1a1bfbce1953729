package io.clusterlimiter.boottests;

import static io.clusterlimiter.boottests.Apps.gauge;
import static io.clusterlimiter.boottests.Apps.health;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.micrometer.core.instrument.MeterRegistry;
import java.sql.Connection;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.transaction.annotation.Transactional;

/** Whole applications with all of Boot's auto-configuration, on Redis and PostgreSQL. */
class ApplicationTest {
  @Configuration(proxyBeanMethods = false)
  @EnableAutoConfiguration
  static class App {
    @Bean
    Orders orders(JdbcTemplate jdbc) {
      return new Orders(jdbc);
    }
  }

  static class Orders implements DisposableBean {
    private final JdbcTemplate jdbc;
    private final List<Integer> farewells = new ArrayList<>();

    Orders(JdbcTemplate jdbc) {
      this.jdbc = jdbc;
    }

    @Limited("reports")
    @Transactional
    public int count() {
      return jdbc.queryForObject("SELECT 1", Integer.class);
    }

    List<Integer> farewells() {
      return farewells;
    }

    @Override
    public void destroy() {
      farewells.add(count());
    }
  }

  private static ConfigurableApplicationContext start(String url, String name, String... more) {
    List<String> properties =
        new ArrayList<>(
            List.of(
                "cluster-limiter.url=" + url,
                "cluster-limiter.limiters.orders-db.limit=3",
                "cluster-limiter.limiters.orders-db.data-source=dataSource",
                "cluster-limiter.limiters.reports.limit=1",
                "cluster-limiter.key-prefix=" + name + ":",
                "spring.application.name=" + name,
                "spring.datasource.url="
                    + PostgresServer.shared().jdbcUrl()
                    + "&ApplicationName="
                    + name));
    properties.addAll(List.of(more));
    return Apps.run(App.class, properties.toArray(String[]::new));
  }

  private static int backends(String name) {
    return new JdbcTemplate(PostgresServer.shared().dataSource())
        .queryForObject(
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = ?",
            Integer.class,
            name);
  }

  @Test
  void twoApplicationsShareTheBudgetAndShutdownHandsItOverAtOnce() throws Exception {
    String url = RedisServer.shared().url();
    // So long that only an orderly return can free the units within the test's time.
    String lease = "cluster-limiter.limiters.orders-db.lease=1h";
    try (ConfigurableApplicationContext first = start(url, "shop", lease);
        ConfigurableApplicationContext second =
            start(url, "shop", "spring.datasource.hikari.connection-timeout=1000")) {
      HikariDataSource pool = first.getBean(HikariDataSource.class);
      List<Connection> held =
          List.of(pool.getConnection(), pool.getConnection(), pool.getConnection());

      HikariDataSource starved = second.getBean(HikariDataSource.class);
      Apps.patiently()
          .untilAsserted(
              () ->
                  assertThatThrownBy(starved::getConnection)
                      .isInstanceOf(SQLTransientConnectionException.class)
                      .hasMessageContainingAll("orders-db", "shop"));
      starved.setConnectionTimeout(60_000);
      assertThat(backends("shop")).isEqualTo(3);

      held.get(0).close();
      List<Integer> farewells = first.getBean(Orders.class).farewells();
      first.close();

      assertThat(farewells).as("a query in a destroy method").containsExactly(1);
      assertThat(pool.isClosed()).isTrue();
      Limiter survivor = Apps.limiter(second, "orders-db");
      Apps.patiently().until(() -> survivor.status().members().size() == 1);
      assertThat(survivor.tryAcquire(3, Duration.ofMinutes(1)))
          .isPresent()
          .get()
          .satisfies(Permit::close);
      Apps.patiently().until(() -> backends("shop") == 0);
      assertThat(second.getBean(Orders.class).count()).isOne();
    }
  }

  @Test
  void waiterHoldsNoConnectionAndShowsInTheMeters() throws Exception {
    try (ConfigurableApplicationContext app = start(RedisServer.shared().url(), "meters")) {
      MeterRegistry meters = app.getBean(MeterRegistry.class);
      app.getBean(Orders.class).count(); // A pool has no meters until its first use.
      Permit held = Apps.limiter(app, "reports").acquire();
      CompletableFuture<Integer> call =
          CompletableFuture.supplyAsync(app.getBean(Orders.class)::count);

      Apps.patiently().until(() -> gauge(meters, "waiting", "reports") == 1);
      assertThat(meters.get("hikaricp.connections.active").gauge().value()).isZero();
      held.close();

      assertThat(call.get()).isOne();
      assertThat(gauge(meters, "limit", "orders-db")).isEqualTo(3);
      assertThat(gauge(meters, "in.use", "orders-db")).isPositive();
      assertThat(meters.get("hikaricp.connections.usage").timer().count()).isPositive();
    }
  }

  @Test
  @ExtendWith(OutputCaptureExtension.class)
  void healthAndMetersFollowAnOutageAndNothingShowsThePassword(CapturedOutput output) {
    RedisServer redis = RedisServer.shared();
    redis.command("ACL", "SETUSER", "health", "on", ">hunter2", "~*", "&*", "+@all");
    try (TcpProxy network = TcpProxy.to(redis)) {
      network.refuse();
      try (ConfigurableApplicationContext app =
          start(
              network.url().replace("://", "://health:hunter2@"),
              "health",
              "cluster-limiter.limiters.orders-db.start-while-down=true",
              "cluster-limiter.limiters.reports.start-while-down=true")) {
        MeterRegistry meters = app.getBean(MeterRegistry.class);
        assertThat(health(app, "status.code")).isEqualTo("DOWN");
        assertThat(health(app, "details['reports']"))
            .isEqualTo(Map.of("reachable", false, "limit", 1, "inUse", 0, "waiting", 0));
        assertThat(gauge(meters, "reachable", "reports")).isZero();

        network.restore();

        Apps.patiently().until(() -> health(app, "status.code").equals("UP"));
        assertThat(gauge(meters, "reachable", "reports")).isOne();
      }
    }
    assertThat(output.getAll()).contains("reports").doesNotContain("hunter2");
  }
}
