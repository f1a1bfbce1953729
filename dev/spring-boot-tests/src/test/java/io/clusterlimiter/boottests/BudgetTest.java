package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.testkit.PostgresServer;
import java.sql.Connection;
import java.util.function.Supplier;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.jdbc.datasource.DriverManagerDataSource;

class BudgetTest {
  private static final String JDBC_URL = PostgresServer.shared().jdbcUrl();

  private final ApplicationContextRunner local =
      Apps.starter(
          "cluster-limiter.local=true",
          "cluster-limiter.limiters.db.limit=2",
          "cluster-limiter.limiters.db.data-source=pool");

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
    assertThat(Apps.refusal(local.withBean("orders", HikariDataSource.class, BudgetTest::pool)))
        .endsWith("must be the name of a DataSource bean (orders), but is 'pool'");
  }

  @Test
  void poolOfAnotherKindIsRefused() {
    assertThat(Apps.refusal(local.withBean("pool", DriverManagerDataSource.class)))
        .endsWith("DriverManagerDataSource; only a HikariDataSource can be budgeted");
  }

  @Test
  void runningPoolIsRefused() {
    HikariConfig config = new HikariConfig();
    config.setJdbcUrl(JDBC_URL);
    config.setMaximumPoolSize(1);
    assertThat(
            Apps.refusal(
                local.withBean("pool", HikariDataSource.class, () -> new HikariDataSource(config))))
        .contains("has already started, outside the budget");
  }

  @Test
  void poolThatSpringNeverProcessesIsRefused() {
    assertThat(
            Apps.refusal(
                local.withInitializer(
                    context -> context.getBeanFactory().registerSingleton("pool", pool()))))
        .contains("is under no budget");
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
