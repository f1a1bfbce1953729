package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import io.micrometer.core.instrument.binder.MeterBinder;
import java.sql.Connection;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.springframework.aop.support.AopUtils;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;

@ExtendWith(OutputCaptureExtension.class)
class SwitchedOffTest {
  private static final String DB = "cluster-limiter.limiters.db.";

  private final ApplicationContextRunner off = Apps.starter("cluster-limiter.enabled=false");

  static class Reports {
    @Limited(value = "unknown", maxWait = "${WAIT}")
    public void render() {}
  }

  @Test
  void nothingIsLimitedMeasuredOrReported() {
    off.withPropertyValues(DB + "limit=1", DB + "data-source=pool", DB + "name=orders")
        .withBean("pool", HikariDataSource.class, SwitchedOffTest::pool)
        .withBean(Reports.class)
        .run(
            context -> {
              assertThat(context)
                  .doesNotHaveBean("clusterLimiterHealthIndicator")
                  .doesNotHaveBean(MeterBinder.class)
                  .doesNotHaveBean(KeyedLimiter.class);
              assertThat(AopUtils.isAopProxy(context.getBean(Reports.class))).isFalse();
              Limiter limiter = Apps.limiter(context, "db");
              assertThat(limiter.name()).isEqualTo("orders");
              HikariDataSource pool = context.getBean(HikariDataSource.class);
              try (Connection first = pool.getConnection();
                  Connection second = pool.getConnection()) {
                assertThat(limiter.stats().inUse()).isZero();
              }
              assertThat(limiter.tryAcquire(1_000_000)).isPresent();
            });
  }

  @Test
  void oneWarningSaysSoEvenIfBeansAreLazy(CapturedOutput output) {
    Apps.run(
            ClusterLimiterAutoConfiguration.class,
            "cluster-limiter.enabled=false",
            "spring.main.lazy-initialization=true")
        .close();

    assertThat(output.getAll()).containsOnlyOnce("WARN UnlimitedFactory: Cluster Limiter is off");
  }

  @Test
  void valuesThatOnlyProductionHasAreNotMissed() {
    off.withPropertyValues(
            "cluster-limiter.url=${REDIS_URL}",
            "cluster-limiter.limiters.reports.lease=${LEASE}",
            DB + "name=${NAME}",
            DB + "limit=${LIMIT}",
            DB + "per-key-limit=${PER_TENANT}",
            DB + "data-source=absent")
        .run(
            context -> {
              assertThat(Apps.limiter(context, "reports").tryAcquire(1_000_000)).isPresent();
              KeyedLimiter keyed = context.getBean(KeyedLimiter.class);
              assertThat(keyed.forKey("acme").tryAcquire(1_000_000)).isPresent();
              assertThat(Apps.limiter(context, "db").stats().inUse()).isEqualTo(1_000_000);
            });
  }

  @ParameterizedTest
  @CsvSource({
    "CLUSTER_LIMITER_ENABLED, false, false",
    "CLUSTERLIMITER_ENABLED, ' \"OFF\" ', false",
    "clusterLimiter.Enabled, ${LIMITING:no}, false",
    "CLUSTER_LIMITER_ENABLED, '\"true\"', true",
    "CLUSTER_LIMITER_ENABLED, '', true",
    "CLUSTER_LIMITER_ENABLE, false, true",
    "cluster.limiter.enabled, false, true"
  })
  void switchIsReadLikeAnyOtherSetting(String variable, String value, boolean on) {
    Apps.starter("cluster-limiter.local=true", DB + "limit=1")
        .withInitializer(
            context -> Apps.setVariables(context.getEnvironment(), Map.of(variable, value)))
        .run(
            context ->
                assertThat(Apps.limiter(context, "db").limit())
                    .isEqualTo(on ? 1 : Limiter.UNLIMITED));
  }

  @Test
  void valueThatIsNeitherTrueNorFalseSwitchesNothingOff() {
    assertThat(Apps.refusal(Apps.starter("cluster-limiter.enabled=ture")))
        .isEqualTo("cluster-limiter.enabled must be true or false, but is 'ture'");
  }

  private static HikariDataSource pool() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(PostgresServer.shared().jdbcUrl());
    pool.setMaximumPoolSize(2);
    return pool;
  }
}
