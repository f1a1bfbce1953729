package io.clusterlimiter.boottests;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import java.io.IOException;
import java.sql.Connection;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.boot.env.YamlPropertySourceLoader;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.core.env.PropertySource;
import org.springframework.core.io.ByteArrayResource;

/** {@code data-source} as a list, which comes whole from one source. */
class PoolListTest {
  private static final List<String> POOLS = List.of("a", "b", "c");

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          [a, c]                |                                 | a c
          [b]                   |                                 | b
          [a, " ${second:b} "]  |                                 | a b
          [a, b]                | DATA_SOURCE_0=c                 | c
          [a, b]                | DATA_SOURCE=c                   | c
          a                     | DATASOURCE_0_=b DATASOURCE_1_=c | b c
          a                     | DATA_SOURCE="b","c"             | b c
          """)
  void poolsOfTheFirstSourceAreBudgetedAndNoOthers(String yaml, String variables, String expected)
      throws IOException {
    application(yaml, variables)
        .run(
            context -> {
              Limiter limiter = Apps.limiter(context, "db");
              List<String> budgeted = new ArrayList<>();
              for (String name : POOLS) {
                long before = limiter.stats().inUse();
                try (HikariDataSource pool = context.getBean(name, HikariDataSource.class);
                    Connection connection = pool.getConnection()) {
                  if (limiter.stats().inUse() > before) {
                    budgeted.add(name);
                  }
                }
                Apps.patiently().until(() -> limiter.stats().inUse() == 0);
              }
              assertThat(String.join(" ", budgeted)).isEqualTo(expected);
            });
  }

  @Test
  void unknownItemStopsStartUpWithTheListsLine() throws IOException {
    String[] shared = {
      "cluster-limiter.local=false", "cluster-limiter.url=" + RedisServer.shared().url()
    };
    assertThat(Apps.refusal(application("[a, absent]", null).withPropertyValues(shared)))
        .contains("limiters.db.data-source[0] (", " - 1:", "absent");
  }

  @Test
  void oneSourceCannotGiveBothAValueAndItems() throws IOException {
    assertThat(Apps.refusal(application("a", "DATA_SOURCE=b DATA_SOURCE_0=c")))
        .contains("DB_DATA_SOURCE_0 contradicts CLUSTER_LIMITER_LIMITERS_DB_DATA_SOURCE.");
  }

  private static ApplicationContextRunner application(String yaml, String variables)
      throws IOException {
    String text = "cluster-limiter.limiters.db.data-source: " + yaml;
    PropertySource<?> file =
        new YamlPropertySourceLoader()
            .load("file", new ByteArrayResource(text.getBytes(UTF_8)))
            .get(0);
    Map<String, Object> environment = new HashMap<>();
    for (String variable : variables == null ? new String[0] : variables.split(" ", -1)) {
      String[] parts = variable.split("=", 2);
      environment.put("CLUSTER_LIMITER_LIMITERS_DB_" + parts[0], parts[1]);
    }
    ApplicationContextRunner runner =
        Apps.starter("cluster-limiter.local=true", "cluster-limiter.limiters.db.limit=9")
            .withInitializer(
                context -> {
                  Apps.setVariables(context.getEnvironment(), environment);
                  context.getEnvironment().getPropertySources().addLast(file);
                });
    for (String name : POOLS) {
      runner = runner.withBean(name, HikariDataSource.class, PoolListTest::pool);
    }
    return runner;
  }

  private static HikariDataSource pool() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(PostgresServer.shared().jdbcUrl());
    pool.setMaximumPoolSize(1);
    return pool;
  }
}
