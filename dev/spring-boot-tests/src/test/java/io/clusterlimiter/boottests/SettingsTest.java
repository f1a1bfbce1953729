package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.QueueFullException;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.beans.factory.annotation.Qualifier;
import org.springframework.boot.test.context.FilteredClassLoader;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.core.env.MapPropertySource;

class SettingsTest {
  private final ApplicationContextRunner local =
      Apps.starter("cluster-limiter.local=true", "cluster-limiter.limiters.orders-db.limit=5");

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          cluster-limiter.ulr=redis://:hunter2@x                  | Did you mean url?
          cluster-limiter.password=hunter2                        | Known: url, key-prefix
          cluster-limiter.limiter.orders-db.limit=5               | go under cluster-limiter.limiters.<key>
          cluster-limiter.lease=10s                               | go under cluster-limiter.limiters.<key>
          cluster-limiter.limiters.orders-db.limt=5               | Did you mean limit?
          cluster-limiter.limiters.orders-db.url=redis://:hunter2@x | Known: name, limit
          cluster-limiter.limiters.reports=5                      | limiters.<key>.<setting>
          cluster-limiter.limiters.a.b.limit=5                    | limiters.<key>.<setting>
          cluster-limiter.limiters.ordersdb.lease=5s              | Use one spelling
          cluster-limitter.url=redis://:hunter2@x                 | begin it with cluster-limiter?
          cluster.limiter.limiters.a.limit=5                      | begin it with cluster-limiter?
          spring.cluster-limiter.limiters.a.limit=5               | begin it with cluster-limiter?
          cluster-limiter.limiters.orders-db.LIMIT=6              | Remove one of them
          cluster-limiter.limiters.orders-db.limit=0              | 1 or more, but is '0'
          cluster-limiter.limiters.orders-db.limit=               | must be set to 1 or more
          cluster-limiter.limiters.orders-db.limit=1.000          | whole number
          cluster-limiter.limiters.orders-db.limit=3000000000     | at most 2147483647
          cluster-limiter.limiters.orders-db.limit=5 redis://:hunter2@x | whole number
          cluster-limiter.limiters.orders-db.limit=hunter2${none} | placeholder
          cluster-limiter.limiters.orders-db.lease=soon           | 10s, 500ms or PT10S, but is 'soon'
          cluster-limiter.limiters.orders-db.lease=30             | is 30, and a bare number is milliseconds. For seconds write 30s
          cluster-limiter.limiters.orders-db.lease=30ms           | must be from 500 ms
          cluster-limiter.limiters.orders-db.hold-through-outage=600 | For seconds write 600s
          cluster-limiter.limiters.orders-db.limit[0]=5           | only data-source takes a list
          cluster-limiter.limiters.orders-db.max-waiters=0        | at least 1
          cluster-limiter.limiters.orders-db.wait-for-replicas=-1 | -1
          cluster-limiter.limiters.orders-db.outage-allowance=-1  | -1
          cluster-limiter.limiters.orders-db.hold-through-outage=2d | from zero to 1 day
          cluster-limiter.limiters.orders-db.share-weight=0       | must be at least 1, but is '0'
          cluster-limiter.limiters.orders-db.share-weight=1.5     | whole number
          cluster-limiter.limiters.orders-db.reserve=-1           | must be at least 0, but is '-1'
          cluster-limiter.limiters.orders-db.reserve=20%          | whole number
          cluster-limiter.limiters.orders-db.ceiling=0            | must be at least 1, but is '0'
          cluster-limiter.limiters.orders-db.per-key-limit=0      | must be at least 1, but is '0'
          cluster-limiter.limiters.orders-db.per-key-limt=2       | Did you mean per-key-limit?
          cluster-limiter.share-weight=3                          | go under cluster-limiter.limiters.<key>
          cluster-limiter.limiters.orders-db.strict-recovery=maybe | true or false
          cluster-limiter.limiters.orders-db.abort-on-lease-loss=2 | true or false
          """)
  void badPropertyStopsStartUpWithItsName(String property, String advice) {
    assertThat(Apps.refusal(local.withPropertyValues(property)))
        .contains(property.substring(0, property.indexOf('=')), advice);
  }

  @Test
  void limiterWithoutALimitStopsStartUp() {
    assertThat(Apps.refusal(local.withPropertyValues("cluster-limiter.limiters.order-db.lease=5s")))
        .isEqualTo("cluster-limiter.limiters.order-db.limit must be set to 1 or more");
  }

  @Test
  void reserveAboveTheCeilingStopsStartUp() {
    String db = "cluster-limiter.limiters.orders-db.";
    assertThat(Apps.refusal(local.withPropertyValues(db + "reserve=4", db + "ceiling=3")))
        .isEqualTo(db + "reserve must be at most the ceiling, 3, but is '4'");
  }

  @Test
  void variableForThePerKeyLimitIsNotTakenForAnotherLimitersLimit() {
    local
        .withInitializer(
            context ->
                Apps.setVariables(
                    context.getEnvironment(),
                    Map.of("CLUSTER_LIMITER_LIMITERS_ORDERS_DB_PER_KEY_LIMIT", "2")))
        .run(
            context -> {
              assertThat(context.getBean(Limiter.class).limit()).isEqualTo(5);
              assertThat(context.getBean(KeyedLimiter.class).forKey("acme").limit()).isEqualTo(2);
            });
  }

  @Test
  void twoKeysCannotShareAName() {
    assertThat(
            Apps.refusal(
                local.withPropertyValues(
                    "cluster-limiter.limiters.other.limit=1",
                    "cluster-limiter.limiters.other.name=orders-db")))
        .isEqualTo("cluster-limiter.limiters.other.name is also the name of the limiter orders-db");
  }

  @Test
  void noRedisIsAssumed() {
    assertThat(Apps.refusal(Apps.starter("cluster-limiter.limiters.a.limit=1")))
        .startsWith("cluster-limiter.url is not set, and spring.data.redis names no Redis");
  }

  @Test
  void malformedUrlIsNamedWithoutItsPassword() {
    assertThat(
            Apps.refusal(
                Apps.starter(
                    "cluster-limiter.limiters.a.limit=1",
                    "cluster-limiter.url=redis://:hunter2@127.0.0.1:port")))
        .startsWith("cluster-limiter.url is invalid")
        .contains("port must be a number");
  }

  @Test
  void starterWithoutSettingsDoesNothing() {
    Apps.starter(
            "cluster-limiter.limiters=",
            "cluster.limit=3",
            "cluster-limit=3",
            "my.cluster-limiter.colour=red")
        .run(context -> assertThat(context).hasNotFailed().doesNotHaveBean(Limiter.class));
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "CLUSTER_LIMITER_LIMITERS_ORDERS_DB_LIMIT",
        "CLUSTERLIMITER_LIMITERS_ORDERSDB_LIMIT",
        "cluster-limiter.limiters.orders-db.limit"
      })
  void variableOverridesTheFilesLimiterAndMakesNoSecondOne(String variable) {
    Apps.starter("cluster-limiter.local=true")
        .withInitializer(
            context -> {
              Apps.setVariables(context.getEnvironment(), Map.of(variable, "9"));
              Map<String, Object> file = Map.of("cluster-limiter.limiters.orders-db.limit", 5);
              context
                  .getEnvironment()
                  .getPropertySources()
                  .addLast(new MapPropertySource("file", file));
            })
        .run(
            context -> {
              Limiter only = context.getBean(Limiter.class);
              assertThat(only.name()).isEqualTo("orders-db");
              assertThat(only.limit()).isEqualTo(9);
            });
  }

  @Test
  void variablesAloneSufficeAndThoseOfKubernetesAreLeftAlone() {
    withVariables(
            Map.of(
                "CLUSTER_LIMITER_LOCAL", "true",
                "CLUSTER_LIMITER_LIMITERS_ORDERS_DB_LIMIT", "1",
                "CLUSTER_LIMITER_LIMITERS_ORDERS_DB_MAX_WAITERS", "1",
                "CLUSTER_LIMITER_SERVICE_HOST", "127.0.0.1",
                "CLUSTER_LIMITER_PORT", "tcp://127.0.0.1:1",
                "CLUSTER_LIMITER_REDIS_SERVICE_PORT", "1"))
        .run(
            context -> {
              Limiter limiter = Apps.limiter(context, "orders-db");
              limiter.acquire();
              limiter.acquireAsync(1);
              assertThatThrownBy(limiter::acquire).isInstanceOf(QueueFullException.class);
            });
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "CLUSTER_LIMITER_ULR",
        "CLUSTER_LIMITER_LIMITERS_ORDERS_DB_LIMT",
        "CLUSTER_LIMITER_LIMITERS_ORDERS",
        "CLUSTER_LIMITER_LIMITER_ORDERS_LIMIT"
      })
  void misspeltVariableStopsStartUpWithItsName(String variable) {
    assertThat(
            Apps.refusal(
                withVariables(Map.of("CLUSTER_LIMITER_LOCAL", "true", variable, "hunter2"))))
        .startsWith(variable + " is not a setting.");
  }

  private static ApplicationContextRunner withVariables(Map<String, Object> variables) {
    return Apps.starter()
        .withInitializer(context -> Apps.setVariables(context.getEnvironment(), variables));
  }

  static class Exports {
    private final Limiter limiter;

    // example: spring-inject
    Exports(@Qualifier("reports") Limiter limiter) {
      this.limiter = limiter;
    }
    // end example
  }

  @Test
  void limitersAreInjectedByKeyBesideBeansOfTheSameName() {
    local
        .withPropertyValues(
            "cluster-limiter.limiters.reports.limit=${units:2}",
            "cluster-limiter.limiters.reports.name=Reports: EU")
        .withBean("reports", String.class, () -> "another bean")
        .withBean(Exports.class)
        .run(
            context -> {
              Limiter injected = context.getBean(Exports.class).limiter;
              assertThat(injected.name()).isEqualTo("Reports: EU");
              assertThat(injected.limit()).isEqualTo(2);
            });
  }

  @Test
  void localModeStartsWithoutActuatorMicrometerOrHikari() {
    local
        .withClassLoader(
            new FilteredClassLoader(
                "org.springframework.boot.actuate",
                "org.springframework.boot.health",
                "io.micrometer.core",
                "com.zaxxer"))
        .run(
            context ->
                assertThat(context)
                    .hasSingleBean(Limiter.class)
                    .doesNotHaveBean("clusterLimiterHealthIndicator")
                    .doesNotHaveBean("clusterLimiterMetrics"));
  }

  @Test
  void healthIndicatorCanBeSwitchedOff() {
    local.run(context -> assertThat(context).hasBean("clusterLimiterHealthIndicator"));
    local
        .withPropertyValues("management.health.cluster-limiter.enabled=false")
        .run(context -> assertThat(context).doesNotHaveBean("clusterLimiterHealthIndicator"));
  }
}
