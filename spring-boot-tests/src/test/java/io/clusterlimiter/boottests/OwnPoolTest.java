package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.testkit.PostgresServer;
import io.micrometer.core.instrument.MeterRegistry;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.springframework.aop.framework.ProxyFactory;
import org.springframework.beans.factory.FactoryBean;
import org.springframework.beans.factory.InitializingBean;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.jdbc.DataSourceBuilder;
import org.springframework.boot.jdbc.metadata.DataSourcePoolMetadataProvider;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.cloud.context.config.annotation.RefreshScope;
import org.springframework.cloud.context.refresh.ContextRefresher;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.core.env.MapPropertySource;
import org.springframework.jdbc.core.ConnectionCallback;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.transaction.support.TransactionTemplate;

/** A budgeted bean is the application's own pool, and behaves as it does with no budget. */
class OwnPoolTest {
  private static final String JDBC_URL = PostgresServer.shared().jdbcUrl();
  private static final String BUDGET = "cluster-limiter.limiters.db.data-source=dataSource";
  private static final String CLOUD = "spring.cloud.refresh.enabled=true";

  private final ApplicationContextRunner local =
      Apps.starter("cluster-limiter.local=true", "cluster-limiter.limiters.db.limit=2", BUDGET);

  @EnableAutoConfiguration
  static class App {}

  @EnableAutoConfiguration
  static class RefreshedApp {
    @Bean
    @RefreshScope
    @ConfigurationProperties("pool")
    HikariDataSource dataSource() {
      return pool();
    }
  }

  static final class TenantPool extends HikariDataSource implements InitializingBean {
    private final String schema;

    TenantPool(String schema) {
      this.schema = schema;
      setJdbcUrl(JDBC_URL);
    }

    @Override
    public void afterPropertiesSet() throws SQLException {
      getConnection().close();
    }

    @Override
    public Connection getConnection() throws SQLException {
      Connection connection = super.getConnection();
      connection.setSchema(schema);
      return connection;
    }
  }

  private static HikariDataSource pool() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(JDBC_URL);
    return pool;
  }

  private static ConfigurableApplicationContext start(Class<?> app, String... more) {
    List<String> properties =
        new ArrayList<>(
            List.of(
                "cluster-limiter.local=true",
                "cluster-limiter.limiters.db.limit=2",
                "spring.datasource.url=" + JDBC_URL,
                "spring.datasource.hikari.pool-name=orders"));
    properties.addAll(List.of(more));
    return Apps.run(app, properties.toArray(String[]::new));
  }

  private static int unitsInUse(ConfigurableApplicationContext app) {
    return app.getBean(Limiter.class).stats().inUse();
  }

  private static int backend(ConfigurableApplicationContext app) {
    return app.getBean(JdbcTemplate.class).queryForObject("SELECT pg_backend_pid()", Integer.class);
  }

  /** Runs a scenario without the budget and with it, and returns what it saw in both. */
  private static List<Object> compare(
      BiConsumer<ConfigurableApplicationContext, List<Object>> scenario, String setting) {
    List<Object> plain = new ArrayList<>();
    List<Object> budgeted = new ArrayList<>();
    try (var app = start(App.class, setting, "spring.datasource.hikari.minimum-idle=0")) {
      scenario.accept(app, plain);
    }
    try (var app = start(App.class, setting, BUDGET)) {
      scenario.accept(app, budgeted);
    }
    assertThat(budgeted).isEqualTo(plain);
    return plain;
  }

  @Test
  void bootAndSpringSeeTheSamePoolThroughRefreshesAndARestart() {
    compare(
        (app, seen) -> {
          HikariDataSource pool = app.getBean(HikariDataSource.class);
          seen.addAll(List.of(pool.getClass(), pool.isRunning()));
          int first = backend(app);
          app.getBean(ContextRefresher.class).refresh();
          app.getBean(ContextRefresher.class).refresh();
          app.stop();
          app.start();
          seen.add(backend(app) == first);

          var metadata =
              app.getBean(DataSourcePoolMetadataProvider.class).getDataSourcePoolMetadata(pool);
          MeterRegistry meters = app.getBean(MeterRegistry.class);
          JdbcTemplate jdbc = app.getBean(JdbcTemplate.class);
          app.getBean(TransactionTemplate.class)
              .executeWithoutResult(
                  status -> {
                    seen.add(jdbc.execute((ConnectionCallback<Boolean>) Connection::getAutoCommit));
                    seen.addAll(List.of(metadata.getActive(), metadata.getMax()));
                  });
          seen.add(meters.get("hikaricp.connections.usage").tag("pool", "orders").timer().count());
        },
        CLOUD);
  }

  @Test
  void wrongLoginLetsTheApplicationStartAndFailsTheFirstBorrowWithTheDriversError() {
    List<Object> seen =
        compare(
            (app, errors) ->
                errors.add(catchThrowable(app.getBean(DataSource.class)::getConnection).toString()),
            "spring.datasource.hikari.jdbc-url=" + PostgresServer.shared().jdbcUrl("nobody"));

    assertThat(seen.get(0).toString()).startsWith("org.postgresql.util.PSQLException");
  }

  @Test
  void refreshScopedPoolIsBudgetedEachTimeItIsMade() {
    Limiter limiter;
    try (var app = start(RefreshedApp.class, BUDGET, CLOUD)) {
      limiter = app.getBean(Limiter.class);
      for (int size = 3; size <= 5; size++) {
        app.getEnvironment()
            .getPropertySources()
            .addFirst(new MapPropertySource("changed", Map.of("pool.maximum-pool-size", size)));
        app.getBean(ContextRefresher.class).refresh();
        assertThat(unitsInUse(app)).isZero();

        backend(app);

        assertThat(unitsInUse(app)).isOne();
        assertThat(app.getBean(HikariDataSource.class).getMaximumPoolSize()).isEqualTo(size);
      }
    }
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void initialisingTheBeanAgainLeavesItWorkingAndBudgetedOnce() {
    local
        .withBean("dataSource", HikariDataSource.class, OwnPoolTest::pool)
        .run(
            context -> {
              HikariDataSource pool = context.getBean(HikariDataSource.class);
              for (int i = 0; i < 3; i++) {
                assertThat(context.getBeanFactory().initializeBean(pool, "dataSource"))
                    .isSameAs(pool);
                pool.getConnection().close();
                assertThat(unitsInUse(context)).isOne();
              }
            });
  }

  @Test
  void subclassIsTheBeanAndIsBudgetedFromItsInitMethodOn() {
    local
        .withBean("dataSource", TenantPool.class, () -> new TenantPool("pg_catalog"))
        .run(
            context -> {
              assertThat(unitsInUse(context)).isOne();
              assertThat(context.getBean(TenantPool.class).getConnection().getSchema())
                  .isEqualTo("pg_catalog");
            });
  }

  @Test
  void eachPrototypeIsBudgeted() {
    local
        .withBean(
            "dataSource",
            HikariDataSource.class,
            OwnPoolTest::pool,
            bean -> bean.setScope("prototype"))
        .run(
            context -> {
              try (HikariDataSource first = context.getBean(HikariDataSource.class);
                  HikariDataSource second = context.getBean(HikariDataSource.class)) {
                first.getConnection();
                second.getConnection();
                assertThat(unitsInUse(context)).isEqualTo(2);
              }
              assertThat(unitsInUse(context)).isZero();
            });
  }

  @Test
  void poolThatSpringDoesNotCloseGivesItsUnitsBackAndServesTheNextContext() {
    try (HikariDataSource pool = pool()) {
      for (int i = 0; i < 2; i++) {
        List<Limiter> limiters = new ArrayList<>();
        local
            .withBean(
                "dataSource", DataSource.class, () -> pool, bean -> bean.setDestroyMethodName(""))
            .run(
                context -> {
                  pool.getConnection().close();
                  assertThat(unitsInUse(context)).isOne();
                  limiters.add(context.getBean(Limiter.class));
                });
        assertThat(pool.isClosed()).isFalse();
        Apps.patiently().until(() -> catchThrowable(limiters.get(0)::limit) != null);
      }
    }
  }

  static final class ProxyingFactory implements FactoryBean<DataSource>, AutoCloseable {
    private final HikariDataSource pool = pool();

    @Override
    public DataSource getObject() {
      return (DataSource) new ProxyFactory(pool).getProxy();
    }

    @Override
    public Class<?> getObjectType() {
      return DataSource.class;
    }

    @Override
    public void close() {
      pool.close();
    }
  }

  @Test
  void poolBehindAFactoryBeanAndAProxyIsBudgeted() {
    local
        .withBean("dataSource", ProxyingFactory.class, ProxyingFactory::new)
        .run(
            context -> {
              context.getBean(DataSource.class).getConnection();
              assertThat(unitsInUse(context)).isOne();
            });
  }

  @Test
  void derivedPoolWorksAndIsOutsideTheBudget() {
    local
        .withBean("dataSource", HikariDataSource.class, OwnPoolTest::pool)
        .run(
            context -> {
              HikariDataSource bean = context.getBean(HikariDataSource.class);
              try (HikariDataSource built =
                  ConnectionBudget.pool(bean, context.getBean(Limiter.class))) {
                for (DataSource origin : List.of(bean, built)) {
                  try (var derived =
                      (HikariDataSource) DataSourceBuilder.derivedFrom(origin).build()) {
                    derived.setMinimumIdle(1);
                    assertThat(derived.getConnection().isValid(30)).isTrue();
                    assertThat(unitsInUse(context)).isZero();
                  }
                }
              }
            });
  }
}
