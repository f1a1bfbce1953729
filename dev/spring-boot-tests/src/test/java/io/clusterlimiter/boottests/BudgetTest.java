package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import java.sql.Connection;
import java.util.List;
import java.util.function.Supplier;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.DriverManagerDataSource;

class BudgetTest {
  private static final String JDBC_URL = PostgresServer.shared().jdbcUrl();
  private static final String SWITCH =
      ". In a test that has no such pool, set cluster-limiter.enabled=false.";

  private final ApplicationContextRunner local =
      Apps.starter(
          "cluster-limiter.local=true",
          "cluster-limiter.limiters.db.limit=2",
          "cluster-limiter.limiters.db.data-source=pool");

  private final ApplicationContextRunner shared =
      local.withPropertyValues(
          "cluster-limiter.local=false",
          "cluster-limiter.key-prefix=budget-test:",
          "cluster-limiter.url=" + RedisServer.shared().url());

  private static HikariDataSource pool() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(JDBC_URL);
    return pool;
  }

  @Test
  void onlyTheNamedPoolsCountAndOnlyOnceTheyAreUsed() {
    local
        .withPropertyValues("cluster-limiter.limiters.db.data-source=pool, replica")
        .withBean("pool", HikariDataSource.class, BudgetTest::pool)
        .withBean("replica", HikariDataSource.class, BudgetTest::pool)
        .withBean("other", HikariDataSource.class, BudgetTest::pool)
        .run(
            context -> {
              Limiter limiter = context.getBean(Limiter.class);
              context.getBean("other", DataSource.class).getConnection().close();
              assertThat(limiter.stats().inUse()).isZero();
              try (Connection first = context.getBean("pool", DataSource.class).getConnection();
                  Connection second =
                      context.getBean("replica", DataSource.class).getConnection()) {
                assertThat(limiter.stats().inUse()).isEqualTo(2);
              }
            });
  }

  @Test
  void abortSettingReachesThePool() {
    local
        .withPropertyValues("cluster-limiter.limiters.db.abort-on-lease-loss=true")
        .withBean("pool", HikariDataSource.class, BudgetTest::pool)
        .run(
            context -> {
              Connection busy = context.getBean(DataSource.class).getConnection();
              assertThat(busy.isValid(30)).isTrue();
              context.getBean(Limiter.class).close();
              Apps.patiently().until(() -> !busy.isValid(30));
            });
  }

  @Test
  void minimumIdleIsKeptWarmWithinTheBudget() {
    Supplier<HikariDataSource> greedy =
        () -> {
          HikariDataSource pool = pool();
          pool.setMinimumIdle(5);
          return pool;
        };
    local
        .withBean("pool", HikariDataSource.class, greedy)
        .run(
            context -> {
              HikariDataSource pool = context.getBean(HikariDataSource.class);
              pool.getConnection().close();

              Apps.patiently().until(() -> pool.getHikariPoolMXBean().getIdleConnections() == 2);
              assertThat(context.getBean(Limiter.class).stats().inUse()).isEqualTo(2);
              assertThat(pool.getMinimumIdle()).isEqualTo(5);
            });
  }

  @Test
  void misspeltBeanIsRefusedWithTheRightNames() {
    assertThat(Apps.refusal(shared))
        .contains("cluster-limiter.limiters.db.data-source", "DataSource bean (there are none)");
    assertThat(Apps.refusal(shared.withBean("orders", HikariDataSource.class, BudgetTest::pool)))
        .endsWith("must be the name of a DataSource bean (orders), but is 'pool'" + SWITCH);
  }

  @Test
  void poolOfAnotherKindIsRefused() {
    assertThat(Apps.refusal(shared.withBean("pool", DriverManagerDataSource.class)))
        .endsWith("DriverManagerDataSource; only a HikariDataSource can be budgeted" + SWITCH);
  }

  @Test
  void poolThatSpringNeverProcessesIsRefused() {
    assertThat(Apps.refusal(withSingleton(shared))).contains("is under no budget").endsWith(SWITCH);
  }

  private static ApplicationContextRunner withSingleton(ApplicationContextRunner runner) {
    return runner.withInitializer(
        context -> context.getBeanFactory().registerSingleton("pool", pool()));
  }

  @Test
  void localModeGoesOnWithoutThePoolAndSaysSoOnce() {
    try (Logged log = new Logged("BudgetPostProcessor")) {
      for (ApplicationContextRunner test :
          List.of(
              local, local.withBean("pool", DriverManagerDataSource.class), withSingleton(local))) {
        test.run(context -> assertThat(context.getBean(Limiter.class).limit()).isEqualTo(2));
      }

      assertThat(log.lines)
          .allMatch(line -> line.contains("Going on without it"))
          .satisfiesExactly(
              none -> assertThat(none).contains("db.data-source", "there are none"),
              embedded -> assertThat(embedded).contains("DriverManagerDataSource"),
              mock -> assertThat(mock).contains("before post-processors"));
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"orders", "Orders", "pool, orders"})
  void aliasNamesItsBean(String names) {
    local
        .withPropertyValues("cluster-limiter.limiters.db.data-source=" + names)
        .withInitializer(context -> context.getBeanFactory().registerAlias("pool", "orders"))
        .withBean("pool", HikariDataSource.class, BudgetTest::pool)
        .run(
            context -> {
              context.getBean(DataSource.class).getConnection();
              assertThat(context.getBean(Limiter.class).stats().inUse()).isOne();
            });
  }

  @Test
  void poolThatHasStartedComesUnderTheBudgetForThoseWhoHoldItToo() {
    HikariConfig config = new HikariConfig();
    config.setJdbcUrl(JDBC_URL + "&ApplicationName=started");
    config.setMaximumPoolSize(4);
    config.setConnectionTimeout(1000);
    HikariDataSource field = new HikariDataSource(config);
    Apps.patiently().until(() -> backends("started") == 4);

    local
        .withBean("pool", HikariDataSource.class, () -> field)
        .run(
            context -> {
              assertThat(context.getBean(DataSource.class)).isSameAs(field);
              Apps.patiently().until(() -> backends("started") == 0);

              field.getConnection();
              field.getConnection();

              assertThatThrownBy(field::getConnection).hasMessageContaining("budget 'db' is full");
              assertThat(backends("started")).isEqualTo(2);
            });
    assertThat(field.isClosed()).isTrue();
  }

  private static int backends(String name) {
    return new JdbcTemplate(PostgresServer.shared().dataSource())
        .queryForObject(
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = ?",
            Integer.class,
            name);
  }

  @Test
  void poolCannotBeUnderTwoLimiters() {
    assertThat(
            Apps.refusal(
                local
                    .withPropertyValues(
                        "cluster-limiter.limiters.second.limit=1",
                        "cluster-limiter.limiters.second.data-source=pool")
                    .withBean("pool", HikariDataSource.class, BudgetTest::pool)))
        .endsWith("already under the limiter db");
  }
}
