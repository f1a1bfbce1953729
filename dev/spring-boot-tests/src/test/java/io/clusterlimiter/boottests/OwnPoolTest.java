package io.clusterlimiter.boottests;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.PostgresServer;
import io.micrometer.core.instrument.MeterRegistry;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.PrintStream;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLNonTransientConnectionException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.slf4j.Logger;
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

  @ParameterizedTest
  @ValueSource(ints = {0, 2})
  void failTimeoutOtherThanTheDefaultMakesTheTrialAtStartUp(int millis) {
    String trial = "spring.datasource.hikari.initialization-fail-timeout=" + millis;
    try (var app = start(App.class, BUDGET, trial)) {
      assertThat(app.getBean(HikariDataSource.class).isRunning()).isTrue();
      assertThat(unitsInUse(app)).isZero();
    }

    String broken = "spring.datasource.hikari.connection-init-sql=SELECT no_such_function()";
    assertThat(catchThrowable(() -> start(App.class, BUDGET, trial, broken).close()))
        .rootCause()
        .hasMessageContaining("no_such_function");
  }

  @Test
  void onTheModulePathAPlainPoolIsReplacedAndASubclassIsRefused() throws Exception {
    String modules = jarOf(HikariConfig.class) + File.pathSeparator + jarOf(Logger.class);
    List<String> options =
        List.of(
            "--module-path",
            modules,
            "--add-modules=com.zaxxer.hikari",
            "--add-reads=com.zaxxer.hikari=ALL-UNNAMED");
    try (ChildJvm jvm = ChildJvm.start(options, OnModulePath.class, JDBC_URL)) {
      assertThat(jvm.awaitLine("started: ")).endsWith("units 1, warnings that say why 1");
      assertThat(jvm.awaitLine("refreshed: ")).endsWith("same backend true");
      assertThat(jvm.awaitLine("stopped: ")).endsWith("closed true, units 0, warnings 1");
      assertThat(jvm.awaitLine("trial: ")).contains("no_such_function");
      assertThat(jvm.awaitLine("initialised again: ")).endsWith("same true, works true");
      assertThat(jvm.awaitLine("field: ")).containsOnlyOnce("has started too, outside the budget");
      assertThat(jvm.awaitLine("running: ")).endsWith("original closed true, units 1");
      assertThat(jvm.awaitLine("subclass: ")).contains("OnModulePath$1", "--add-opens");
    }
  }

  private static Path jarOf(Class<?> type) throws Exception {
    return Path.of(type.getProtectionDomain().getCodeSource().getLocation().toURI());
  }

  /** It uses nothing of the outer class, which would start a database of its own. */
  static final class OnModulePath {
    public static void main(String[] args) {
      ByteArrayOutputStream log = new ByteArrayOutputStream();
      PrintStream out = System.out;
      System.setOut(new PrintStream(log, true, UTF_8));
      LongSupplier warnings =
          () -> log.toString(UTF_8).lines().filter(line -> line.contains("out of reach")).count();
      List<String> settings =
          new ArrayList<>(
              List.of(
                  "cluster-limiter.local=true",
                  "cluster-limiter.limiters.db.limit=2",
                  BUDGET,
                  CLOUD,
                  "logging.level.io.clusterlimiter=warn",
                  "spring.datasource.url=" + args[0],
                  "spring.datasource.hikari.pool-name=orders"));

      ConfigurableApplicationContext app = Apps.run(App.class, settings.toArray(String[]::new));
      HikariDataSource pool = app.getBean(HikariDataSource.class);
      Limiter limiter = app.getBean(Limiter.class);
      Supplier<Integer> backend =
          () -> new JdbcTemplate(pool).queryForObject("SELECT pg_backend_pid()", Integer.class);
      int first = backend.get();
      out.printf(
          "started: units %d, warnings that say why %d%n",
          limiter.stats().inUse(), warnings.getAsLong());
      app.getBean(ContextRefresher.class).refresh();
      out.println("refreshed: same backend " + (backend.get() == first));
      app.close();
      out.printf(
          "stopped: closed %b, units %d, warnings %d%n",
          pool.isClosed(), limiter.stats().inUse(), warnings.getAsLong());

      settings.add("spring.datasource.hikari.initialization-fail-timeout=2");
      settings.add("spring.datasource.hikari.connection-init-sql=SELECT no_such_function()");
      out.println(
          "trial: " + catchThrowable(() -> Apps.run(App.class, settings.toArray(String[]::new))));

      ApplicationContextRunner starter = Apps.starter(settings.toArray(String[]::new));
      HikariDataSource plain = new HikariDataSource();
      plain.setJdbcUrl(args[0]);
      starter
          .withBean("dataSource", HikariDataSource.class, () -> plain)
          .run(
              context -> {
                HikariDataSource bean = context.getBean(HikariDataSource.class);
                out.printf(
                    "initialised again: same %b, works %b%n",
                    context.getBeanFactory().initializeBean(bean, "dataSource") == bean,
                    bean.getConnection().isValid(30));
                try (Logged later = new Logged("BudgetPostProcessor")) {
                  plain.getConnection().close();
                  out.println("field: " + later.lines);
                }
              });
      HikariConfig config = new HikariConfig();
      config.setJdbcUrl(args[0]);
      HikariDataSource running = new HikariDataSource(config);
      starter
          .withBean("dataSource", HikariDataSource.class, () -> running)
          .run(
              context -> {
                context.getBean(DataSource.class).getConnection();
                out.printf(
                    "running: original closed %b, units %d%n",
                    running.isClosed(), context.getBean(Limiter.class).stats().inUse());
              });
      out.println(
          "subclass: "
              + Apps.refusal(
                  starter.withBean(
                      "dataSource", DataSource.class, () -> new HikariDataSource() {})));
    }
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
        Apps.patiently().until(() -> catchThrowable(limiters.get(0)::status) != null);
      }
    }
  }

  @Test
  void poolThatIsNoBeanGivesItsUnitsBackAtShutdownAndTurnsBorrowersAway() throws Exception {
    Limiter limiter;
    HikariDataSource made;
    Connection busy;
    try (var app = start(App.class)) {
      limiter = app.getBean(Limiter.class);
      made = ConnectionBudget.pool(pool(), limiter);
      busy = made.getConnection();
      made.getConnection().close();
    }

    try (made) {
      Apps.patiently().until(() -> limiter.stats().inUse() == 1);
      assertThat(catchThrowable(made::getConnection))
          .isInstanceOf(SQLNonTransientConnectionException.class)
          .hasMessageContaining("the limiter is closed");
      assertThat(busy.isValid(30)).isTrue();
      busy.close();
      Apps.patiently().until(() -> catchThrowable(limiter::status) != null);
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
