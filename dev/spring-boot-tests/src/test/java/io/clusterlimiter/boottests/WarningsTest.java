package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.spring.Limited;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.boot.Banner;
import org.springframework.boot.WebApplicationType;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Scope;
import org.springframework.core.env.StandardEnvironment;

/** What is probably a mistake, but started under the first release, still starts. */
@ExtendWith(OutputCaptureExtension.class)
class WarningsTest {
  private static final String DB = "cluster-limiter.limiters.db.";

  static class Reports {
    @Limited(value = "db", maxWait = "5")
    public void hasty() {}

    @Limited(value = "db", maxWait = "250")
    public void usual() {}

    @Limited(value = "db", maxWait = "5ms")
    public void explicit() {}

    @Limited(value = "db", maxWait = "0")
    public void never() {}
  }

  @Configuration(proxyBeanMethods = false)
  @ImportAutoConfiguration(ClusterLimiterAutoConfiguration.class)
  static class App {
    @Bean
    @Scope("prototype")
    Reports reports() {
      return new Reports();
    }
  }

  @Test
  void eachNearMissIsNamedOnceWithItsRightSpelling(CapturedOutput output) {
    start(
            List.of(
                "CLUSTER_LIMITER_ORDERS_DB_LIMIT",
                "CLUSTER_LIMITER_ORDERS_DB_DATA_SOURCE",
                "CLUSTERLIMITER_ORDERSDB_DATASOURCE_0",
                "CLUSTER_LIMITER_PER_KEY_LIMIT",
                "CLUSTER_LIMITER_ENABLE"),
            "spring.cluster-limiter.enabled=false")
        .close();

    assertThat(warnings(output))
        .map(line -> line.replace(" is not a setting, and is ignored. Write ", " > "))
        .containsExactlyInAnyOrder(
            "CLUSTER_LIMITER_ORDERS_DB_LIMIT > CLUSTER_LIMITER_LIMITERS_ORDERS_DB_LIMIT.",
            "CLUSTER_LIMITER_ORDERS_DB_DATA_SOURCE > CLUSTER_LIMITER_LIMITERS_ORDERS_DB_DATA_SOURCE.",
            "CLUSTERLIMITER_ORDERSDB_DATASOURCE_0 > CLUSTER_LIMITER_LIMITERS_ORDERSDB_DATASOURCE_0.",
            "CLUSTER_LIMITER_PER_KEY_LIMIT > CLUSTER_LIMITER_LIMITERS_<KEY>_PER_KEY_LIMIT.",
            "CLUSTER_LIMITER_ENABLE > CLUSTER_LIMITER_ENABLED.",
            "spring.cluster-limiter.enabled > cluster-limiter.enabled.");
  }

  @Test
  void variablesOfKubernetesAndThoseThatFillPlaceholdersAreLeftInPeace(CapturedOutput output) {
    start(
            List.of(
                "CLUSTER_LIMITER_REDIS_SERVICE_HOST",
                "CLUSTER_LIMITER_REDIS_SERVICE_PORT_WITNESS",
                "CLUSTER_LIMITER_REDIS_PORT_6379_TCP",
                "CLUSTER_LIMITER_REDIS_PORT_6379_TCP_ADDR",
                "CLUSTER_LIMITER_NAME",
                "CLUSTER_LIMITER_POD_NAME",
                "CLUSTER_LIMITER_DB_LIMIT",
                "CLUSTER_LIMITER_DB_NAME"),
            DB + "limit=${CLUSTER_LIMITER_DB_LIMIT:3}",
            "management.health.cluster-limiter.enabled=true")
        .close();

    assertThat(warnings(output)).singleElement().asString().startsWith("CLUSTER_LIMITER_DB_NAME ");
  }

  @Test
  void bareNumberThatLooksLikeSecondsIsQuestionedOnce(CapturedOutput output) {
    try (ConfigurableApplicationContext app =
        start(
            List.of(),
            DB + "limit=1",
            DB + "lease=600",
            DB + "hold-through-outage=0",
            "cluster-limiter.limiters.other.limit=1",
            "cluster-limiter.limiters.other.lease=30000")) {
      app.getBean(Reports.class).hasty();
      app.getBean(Reports.class).hasty();
    }

    assertThat(warnings(output))
        .containsExactly(
            DB
                + "lease is 600, and a bare number is milliseconds. For seconds write 600s, or 600ms"
                + " if that is meant.",
            "maxWait of @Limited on Reports.hasty is 5, and a bare number is milliseconds. For"
                + " seconds write 5s, or 5ms if that is meant.");
  }

  private static List<String> warnings(CapturedOutput output) {
    return output
        .getAll()
        .lines()
        .filter(line -> line.startsWith("WARN Setting"))
        .map(line -> line.substring(line.indexOf(": ") + 2))
        .toList();
  }

  /** Lazily, where a warning is most easily lost. */
  private static ConfigurableApplicationContext start(List<String> names, String... properties) {
    Map<String, Object> variables = new HashMap<>(Map.of("CLUSTER_LIMITER_LOCAL", "true"));
    names.forEach(name -> variables.put(name, "7"));
    StandardEnvironment environment = new StandardEnvironment();
    Apps.setVariables(environment, variables);
    return new SpringApplicationBuilder(App.class)
        .environment(environment)
        .web(WebApplicationType.NONE)
        .bannerMode(Banner.Mode.OFF)
        .registerShutdownHook(false)
        .lazyInitialization(true)
        .properties(properties)
        .run();
  }
}
