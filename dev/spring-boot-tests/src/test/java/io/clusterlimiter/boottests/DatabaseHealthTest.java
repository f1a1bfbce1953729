package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.micrometer.core.instrument.MeterRegistry;
import java.sql.Connection;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import javax.sql.DataSource;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.springframework.beans.BeanUtils;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.cloud.context.config.annotation.RefreshScope;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Primary;
import org.springframework.expression.spel.standard.SpelExpressionParser;
import org.springframework.jdbc.datasource.LazyConnectionDataSourceProxy;
import org.springframework.jdbc.datasource.lookup.AbstractRoutingDataSource;
import org.springframework.util.ClassUtils;

/** Boot's {@code db} component. A borrower may wait an hour here, so a check that waits fails. */
@Timeout(90)
class DatabaseHealthTest {
  private static final PostgresServer POSTGRES = PostgresServer.shared();
  private static final long HOUR = Duration.ofHours(1).toMillis();
  private static final String SKIPPED = "skipped";

  private final TcpProxy database = TcpProxy.to(POSTGRES.host(), POSTGRES.port());
  private final String prefix = UUID.randomUUID() + ":";

  @EnableAutoConfiguration
  static class App {}

  @AfterEach
  void closeProxy() {
    database.close();
  }

  private ConfigurableApplicationContext start(Class<?> app, String... more) {
    List<String> properties =
        new ArrayList<>(
            List.of(
                "cluster-limiter.url=" + RedisServer.shared().url(),
                "cluster-limiter.key-prefix=" + prefix,
                "cluster-limiter.limiters.db.limit=2",
                "cluster-limiter.limiters.db.data-source=dataSource",
                "spring.datasource.hikari.connection-timeout=" + HOUR,
                "spring.datasource.url=jdbc:postgresql://%s:%d/postgres?user=postgres"
                    .formatted(database.host(), database.port())));
    properties.addAll(List.of(more));
    return Apps.run(app, properties.toArray(String[]::new));
  }

  private record Health(String status, Map<String, Object> details) {}

  @SuppressWarnings("unchecked")
  private static Health health(ApplicationContext app, String... path) {
    Object health = component(app, path);
    SpelExpressionParser parser = new SpelExpressionParser();
    return new Health(
        parser.parseExpression("status.code").getValue(health, String.class),
        parser.parseExpression("details").getValue(health, Map.class));
  }

  private static Object component(ApplicationContext app, String... path) {
    return new SpelExpressionParser()
        .parseExpression("healthForPath('" + String.join("','", path) + "')")
        .getValue(app.getBean("healthEndpoint"));
  }

  /** On a slow machine a check may give up on a connection that another pool is handing over. */
  private static void awaitChecked(ApplicationContext app, String... path) {
    Health usual =
        new Health("UP", Map.of("database", "PostgreSQL", "validationQuery", "isValid()"));
    Apps.patiently().until(() -> health(app, path), usual::equals);
  }

  private static void assertUpUnchecked(ApplicationContext app, String... path) {
    Health health = health(app, path);
    assertThat(health.status()).isEqualTo("UP");
    assertThat(health.details()).containsOnlyKeys("database", "validationQuery", SKIPPED);
  }

  private static void awaitDown(ApplicationContext app) {
    Apps.patiently().until(() -> health(app, "db").status().equals("DOWN"));
    assertThat(health(app, "db").details().get("error").toString())
        .contains("CannotGetJdbcConnectionException");
  }

  @Test
  void fullBudgetLeavesEveryInstanceUpAndADeadDatabaseDoesNot() throws Exception {
    try (var busy = start(App.class);
        var starved = start(App.class)) {
      awaitChecked(busy, "db");
      HikariDataSource pool = busy.getBean(HikariDataSource.class);
      try (Connection first = pool.getConnection();
          Connection second = pool.getConnection()) {
        assertUpUnchecked(busy, "db");
        assertThat(health(busy, "db").details()).containsEntry("database", "PostgreSQL");
        assertUpUnchecked(starved, "db");
        pool.setMaximumPoolSize(2);
        assertUpUnchecked(busy, "db");

        Apps.patiently().until(() -> busy.getBean(Limiter.class).status().waiting() == 0);
        MeterRegistry meters = busy.getBean(MeterRegistry.class);
        assertThat(meters.get("hikaricp.connections.timeout").counter().count()).isZero();
        assertThat(meters.get("hikaricp.connections.pending").gauge().value()).isZero();

        // The borrower's own timeout now comes before the check gives up.
        starved.getBean(HikariDataSource.class).setConnectionTimeout(250);
        assertUpUnchecked(starved, "db");
        starved.getBean(HikariDataSource.class).setConnectionTimeout(HOUR);
      }

      database.refuse();
      awaitDown(busy);
      awaitDown(starved);

      database.restore();
      awaitChecked(starved, "db");
      awaitChecked(busy, "db");
    }
  }

  @Test
  void emptyPoolThatNeedsRedisIsDownWithoutIt() {
    try (TcpProxy redis = TcpProxy.to(RedisServer.shared())) {
      redis.refuse();
      try (var app =
          start(
              App.class,
              "cluster-limiter.url=" + redis.url(),
              "cluster-limiter.limiters.db.witness=false",
              "cluster-limiter.limiters.db.start-while-down=true",
              "spring.datasource.hikari.connection-test-query=SELECT 7")) {
        assertThat(health(app, "db").status()).isEqualTo("DOWN");

        redis.restore();

        Apps.patiently().until(() -> health(app, "db").details().containsKey("result"));
        assertThat(health(app, "db").details())
            .isEqualTo(
                Map.of("database", "PostgreSQL", "validationQuery", "SELECT 7", "result", 7));
      }
    }
  }

  @EnableAutoConfiguration
  static class Several {
    private static HikariDataSource pool() {
      HikariDataSource pool = new HikariDataSource();
      pool.setJdbcUrl(POSTGRES.jdbcUrl());
      pool.setConnectionTimeout(HOUR);
      pool.setMinimumIdle(0);
      return pool;
    }

    @Bean
    @Primary
    @RefreshScope
    HikariDataSource dataSource() {
      return pool();
    }

    @Bean
    DataSource lazy(DataSource dataSource) {
      return new LazyConnectionDataSourceProxy(dataSource);
    }

    @Bean
    DataSource other() {
      return pool();
    }

    @Bean
    DataSource router(DataSource dataSource) {
      AbstractRoutingDataSource router =
          new AbstractRoutingDataSource() {
            @Override
            protected Object determineCurrentLookupKey() {
              return "main";
            }
          };
      router.setTargetDataSources(Map.of("main", dataSource));
      return router;
    }
  }

  @Test
  void eachOfSeveralDataSourcesKeepsItsPlace() throws Exception {
    try (var app =
        start(Several.class, "cluster-limiter.local=true", "spring.cloud.refresh.enabled=true")) {
      awaitChecked(app, "db", "router", "main");
      app.getBean(ContextRefresher.class).refresh();

      try (Permit everything = app.getBean(Limiter.class).acquire(2)) {
        assertUpUnchecked(app, "db", "dataSource");
        assertUpUnchecked(app, "db", "lazy");
        assertUpUnchecked(app, "db", "router", "main");
        awaitChecked(app, "db", "other");
      }
    }
  }

  @EnableAutoConfiguration
  static class OwnIndicator {
    static Object made;

    /** By reflection, because the class differs between the two Boots. */
    @Bean
    Object dbHealthContributor(DataSource dataSource) throws Exception {
      String boot3 = "org.springframework.boot.actuate.jdbc.DataSourceHealthIndicator";
      String boot4 = "org.springframework.boot.jdbc.health.DataSourceHealthIndicator";
      Class<?> type = Class.forName(ClassUtils.isPresent(boot3, null) ? boot3 : boot4);
      made = BeanUtils.instantiateClass(type.getConstructor(DataSource.class), dataSource);
      return made;
    }
  }

  @Test
  void applicationsOwnIndicatorAndBootsSwitchAreLeftAlone() {
    try (var app = start(OwnIndicator.class, "cluster-limiter.local=true")) {
      assertThat(app.getBean("dbHealthContributor")).isSameAs(OwnIndicator.made);
    }
    try (var app =
        start(App.class, "cluster-limiter.local=true", "management.health.db.enabled=false")) {
      assertThat(component(app, "db")).isNull();
    }
  }
}
