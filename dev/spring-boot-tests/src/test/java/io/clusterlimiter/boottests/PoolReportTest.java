package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import javax.sql.DataSource;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Lazy;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.DriverManagerDataSource;
import org.springframework.jdbc.datasource.LazyConnectionDataSourceProxy;
import org.springframework.jdbc.datasource.lookup.AbstractRoutingDataSource;

/** What start-up says of the pools. It connects to nothing, so no database is behind the URLs. */
class PoolReportTest {
  private static final String ORDERS = "jdbc:postgresql://127.0.0.1/orders?password=hunter2";

  private final ApplicationContextRunner app =
      Apps.starter(
              "cluster-limiter.local=true",
              "cluster-limiter.limiters.db.limit=2",
              "cluster-limiter.limiters.db.data-source=dataSource")
          .withBean("dataSource", HikariDataSource.class, () -> pool(ORDERS));

  private final Logged log = new Logged("PoolReport");
  private final List<String> report = log.lines;

  @AfterEach
  void noLineHasThePassword() {
    log.close();
    assertThat(report).isNotEmpty().noneMatch(line -> line.contains("hunter2"));
  }

  private static HikariDataSource pool(String url) {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(url);
    pool.setInitializationFailTimeout(-1);
    return pool;
  }

  static class Counted {
    @Bean
    HikariDataSource own(Limiter limiter) {
      return ConnectionBudget.pool(pool(ORDERS), limiter);
    }

    @Bean
    DataSource anotherName(HikariDataSource dataSource) {
      return dataSource;
    }

    @Bean
    DataSource wrapper(HikariDataSource dataSource) {
      return new LazyConnectionDataSourceProxy(dataSource);
    }

    @Bean
    JdbcTemplate jdbc(DataSource wrapper) {
      return new JdbcTemplate(wrapper);
    }

    @Bean
    DataSource hollow() {
      return new HikariDataSource() {
        @Override
        public Properties getDataSourceProperties() {
          return null;
        }
      };
    }

    @Bean
    DataSource elsewhere() {
      return pool("jdbc:postgresql://127.0.0.1:5433/orders");
    }
  }

  @Test
  void oneLineNamesEachBudgetedPoolAndNothingElseIsSuspected() {
    app.withUserConfiguration(Counted.class).run(context -> assertThat(context).hasNotFailed());

    assertThat(report)
        .singleElement()
        .asString()
        .contains("INFO")
        .endsWith("budget: dataSource is under the limiter db, own is under the limiter db");
  }

  static class Uncounted {
    @Bean
    DataSource batch() {
      return pool("jdbc:postgresql://127.0.0.1:5432/orders?ApplicationName=batch");
    }

    @Bean
    DataSource plain() {
      return new DriverManagerDataSource("jdbc:postgresql://app:hunter2@127.0.0.1/orders");
    }

    @Bean
    JdbcTemplate jdbc() {
      return new JdbcTemplate(pool(ORDERS));
    }

    @Bean
    DataSource router(DataSource dataSource, DataSource batch) {
      AbstractRoutingDataSource router =
          new AbstractRoutingDataSource() {
            @Override
            protected Object determineCurrentLookupKey() {
              throw new IllegalStateException("no tenant");
            }
          };
      router.setTargetDataSources(Map.of("a", dataSource, "b", batch, "c", pool(ORDERS)));
      return router;
    }

    @Bean
    @Lazy
    DataSource late() {
      return pool(ORDERS);
    }
  }

  @Test
  void eachOtherWayToTheSameDatabaseGetsOneWarning() {
    app.withUserConfiguration(Uncounted.class)
        .run(
            context -> {
              assertThat(report).noneMatch(line -> line.contains("late reaches"));
              context.getBean("late");
            });

    assertThat(report.stream().filter(line -> line.contains("WARN")))
        .allMatch(line -> line.contains("the same database as dataSource"))
        .map(line -> line.replaceAll(".* db: | reaches .*", ""))
        .containsExactly("batch", "plain", "the data source of jdbc", "router[c]", "late");
  }

  @ParameterizedTest
  @CsvSource({
    "flyway, spring.flyway.url=" + ORDERS + ", 1",
    "flyway, spring.flyway.user=owner, 1",
    "liquibase, spring.liquibase.url=" + ORDERS + ", 1",
    "flyway, spring.flyway.url=jdbc:postgresql://127.0.0.1/other, 0",
    "flyway, spring.flyway.table=history, 0",
    "switchedOff, spring.flyway.url=" + ORDERS + ", 0"
  })
  void migrationsWithConnectionsOfTheirOwnGetAWarning(String bean, String setting, int warnings) {
    app.withPropertyValues("spring.datasource.url=" + ORDERS, setting)
        .withBean(bean, Object.class)
        .run(context -> assertThat(context).hasNotFailed());

    assertThat(report.stream().filter(line -> line.contains("WARN")))
        .hasSize(warnings)
        .allMatch(line -> line.contains(setting.replaceAll("=.*", " reaches")));
  }
}
