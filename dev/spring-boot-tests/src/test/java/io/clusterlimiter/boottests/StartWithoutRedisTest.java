package io.clusterlimiter.boottests;

import static io.clusterlimiter.boottests.Apps.gauge;
import static io.clusterlimiter.boottests.Apps.health;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.micrometer.core.instrument.MeterRegistry;
import jakarta.persistence.Entity;
import jakarta.persistence.EntityManager;
import jakarta.persistence.EntityManagerFactory;
import jakarta.persistence.Id;
import java.sql.Connection;
import java.sql.SQLTransientConnectionException;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.jdbc.core.JdbcTemplate;

/** Applications with a connection budget that start while Redis is out of reach. */
class StartWithoutRedisTest {
  private static final String DB = "cluster-limiter.limiters.db.";
  private static final String OWN_MARKS =
      "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()";

  private final String name = "outage_" + UUID.randomUUID().toString().substring(0, 8);
  private final TcpProxy network = TcpProxy.to(RedisServer.shared());

  @EnableAutoConfiguration
  static class App {}

  @Entity(name = "product")
  static class Product {
    @Id int id;
    String title = "";
  }

  @BeforeEach
  void cutOffRedis() {
    network.refuse();
  }

  @AfterEach
  void close() {
    network.close();
  }

  @Test
  void jpaAndFlywayStartWithoutRedisAndKeepTheirConnectionsWhenItComes() {
    try (ConfigurableApplicationContext app =
        start(
            "spring.autoconfigure.exclude=",
            "spring.flyway.enabled=true",
            "spring.flyway.schemas=" + name,
            "spring.jpa.properties.hibernate.default_schema=" + name,
            "spring.jpa.hibernate.ddl-auto=validate")) {
      MeterRegistry meters = app.getBean(MeterRegistry.class);
      assertThat(firstProduct(app)).isEqualTo("kettle");
      assertThat(health(app, "status.code")).isEqualTo("UP");
      assertThat(health(app, "details['db']['reachable']")).isEqualTo(false);
      assertThat(source(app)).isEqualTo("database");
      assertThat(gauge(meters, "by.database", "db")).isOne();
      List<Integer> before = backends();

      network.restore();

      Apps.patiently().until(() -> source(app).equals("redis"));
      Limiter limiter = Apps.limiter(app, "db");
      Apps.patiently().until(() -> limiter.status().inUse() >= before.size());
      assertThat(firstProduct(app)).isEqualTo("kettle");
      assertThat(backends()).isNotEmpty().containsExactlyInAnyOrderElementsOf(before);
      assertThat(health(app, "status.code")).isEqualTo("UP");
      assertThat(gauge(meters, "by.database", "db")).isZero();
      assertThat(gauge(meters, "witnessed", "db")).isOne();
    }
  }

  @Test
  void healthIsUpBeforeThePoolsFirstUse() {
    try (ConfigurableApplicationContext app = start()) {
      assertThat(health(app, "status.code")).isEqualTo("UP");
      assertThat(source(app)).isEqualTo("database");
      assertThat(app.getBean(HikariDataSource.class).isRunning()).isFalse();
    }
  }

  @Test
  void limiterKnowsOfAPoolThatIsNotYetMade() {
    withPrototypePool()
        .run(
            context -> {
              Limiter limiter = Apps.limiter(context, "db");
              assertThat(PoolSupport.of(limiter).outlook().witnessed()).isTrue();
            });
  }

  @Test
  void withoutTheWitnessThePoolWaitsForRedis() throws Exception {
    try (ConfigurableApplicationContext app =
        start(
            DB + "witness=false",
            DB + "start-while-down=true",
            "spring.datasource.hikari.connection-timeout=250")) {
      HikariDataSource pool = app.getBean(HikariDataSource.class);
      assertThatThrownBy(pool::getConnection).isInstanceOf(SQLTransientConnectionException.class);
      assertThat(health(app, "status.code")).isEqualTo("DOWN");
      assertThat(source(app)).isEqualTo("redis");
      assertThat(gauge(app.getBean(MeterRegistry.class), "witnessed", "db")).isZero();

      network.restore();

      pool.setConnectionTimeout(60_000);
      try (Connection connection = pool.getConnection()) {
        assertThat(health(app, "status.code")).isEqualTo("UP");
        assertThat(new JdbcTemplate(pool).queryForList(OWN_MARKS)).isEmpty();
      }
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"start-while-down=false", "witness=false", "data-source="})
  void startUpNeedsRedisWith(String setting) {
    withPrototypePool()
        .withPropertyValues(DB + setting)
        .run(
            context ->
                assertThat(context)
                    .getFailure()
                    .hasStackTraceContaining(LimiterUnavailableException.class.getName())
                    .hasStackTraceContaining(".start-while-down=true"));
  }

  @Test
  void wrongPasswordOrUrlStillStopsStartUp() {
    network.restore();
    String url = "cluster-limiter.url=" + network.url();

    assertThat(
            Apps.refusal(
                withPrototypePool().withPropertyValues(url.replace("://", "://nobody:hunter2@"))))
        .contains("WRONGPASS");
    assertThat(
            Apps.refusal(withPrototypePool().withPropertyValues(url.replace("redis://", "ftp://"))))
        .contains("cluster-limiter.url");
  }

  private String[] settings(String... more) {
    Stream<String> budget =
        Stream.of(
            "cluster-limiter.url=" + network.url(),
            "cluster-limiter.key-prefix=" + name + ":",
            DB + "limit=5",
            DB + "data-source=dataSource",
            "spring.datasource.url="
                + PostgresServer.shared().jdbcUrl()
                + "&ApplicationName="
                + name);
    return Stream.concat(budget, Stream.of(more)).toArray(String[]::new);
  }

  private ConfigurableApplicationContext start(String... more) {
    return Apps.run(App.class, settings(more));
  }

  private ApplicationContextRunner withPrototypePool() {
    return Apps.starter(settings())
        .withBean(
            "dataSource",
            HikariDataSource.class,
            HikariDataSource::new,
            bean -> bean.setScope("prototype"));
  }

  private static Object source(ConfigurableApplicationContext app) {
    return health(app, "details['db']['source']");
  }

  private static String firstProduct(ConfigurableApplicationContext app) {
    try (EntityManager entities = app.getBean(EntityManagerFactory.class).createEntityManager()) {
      return entities.find(Product.class, 1).title;
    }
  }

  private List<Integer> backends() {
    return new JdbcTemplate(PostgresServer.shared().dataSource())
        .queryForList(
            "SELECT pid FROM pg_stat_activity WHERE application_name = ?", Integer.class, name);
  }
}
