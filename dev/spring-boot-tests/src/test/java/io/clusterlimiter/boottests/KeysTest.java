package io.clusterlimiter.boottests;

import static io.clusterlimiter.boottests.Apps.gauge;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.micrometer.core.instrument.MeterRegistry;
import java.sql.Connection;
import java.sql.SQLTransientConnectionException;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.beans.factory.annotation.Qualifier;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.annotation.Bean;
import org.springframework.scheduling.annotation.Async;

/** Limiters with a {@code per-key-limit}, and {@link Limited} methods with a key. */
class KeysTest {
  private static final String EXPORTS = "cluster-limiter.limiters.exports.";

  private final ApplicationContextRunner app =
      Apps.starter("cluster-limiter.local=true", EXPORTS + "limit=3", EXPORTS + "per-key-limit=2");

  private final ApplicationContextRunner onRedis =
      app.withPropertyValues(
          "cluster-limiter.local=false",
          "cluster-limiter.url=" + RedisServer.shared().url(),
          "cluster-limiter.key-prefix=" + UUID.randomUUID() + ":");

  static class Service {
    @Limited(value = "exports", key = "#tenant", maxWait = "${wait:}")
    public int plain(String tenant, Supplier<Integer> work) {
      return work.get();
    }

    @Limited(value = "exports", key = "#p0", maxWait = "${wait:}")
    public CompletionStage<Integer> stage(String tenant, Supplier<Integer> work) {
      return CompletableFuture.completedFuture(work.get());
    }

    @Async
    @Limited(value = "exports", key = "#a0", maxWait = "${wait:}")
    public CompletableFuture<Integer> background(String tenant, Supplier<Integer> work) {
      return CompletableFuture.completedFuture(work.get());
    }

    @Limited("exports")
    public int keyless(Supplier<Integer> work) {
      return work.get();
    }

    // example: spring-key
    @Limited(value = "exports", key = "#tenant", maxWait = "2s")
    public String export(String tenant) {
      return "Export for " + tenant;
    }
    // end example
  }

  enum Style {
    PLAIN,
    STAGE,
    ASYNC;

    CompletableFuture<Integer> call(Service service, String tenant, Supplier<Integer> work) {
      return switch (this) {
        case PLAIN ->
            CompletableFuture.supplyAsync(
                () -> service.plain(tenant, work), task -> new Thread(task).start());
        case STAGE -> service.stage(tenant, work).toCompletableFuture();
        case ASYNC -> service.background(tenant, work);
      };
    }
  }

  private interface Scenario {
    void play(Service service, KeyedLimiter keyed) throws Throwable;
  }

  private static void play(ApplicationContextRunner app, Scenario scenario) {
    app.withBean(Service.class)
        .withUserConfiguration(LimitedTest.WithExecutor.class)
        .run(
            context ->
                scenario.play(context.getBean(Service.class), context.getBean(KeyedLimiter.class)));
  }

  @ParameterizedTest
  @EnumSource
  void callWaitsForItsKeyAndDelaysNoOther(Style style) {
    play(
        app,
        (service, keyed) -> {
          Limiter acme = keyed.forKey("acme");
          Permit all = acme.acquire(2);
          CompletableFuture<Integer> waiter =
              style.call(service, "acme", () -> acme.stats().inUse());
          Apps.patiently().until(() -> acme.stats().waiting() == 1);

          assertThat(style.call(service, "globex", () -> keyed.whole().stats().inUse()).get())
              .isEqualTo(3);
          assertThat(waiter).isNotDone();
          all.close();
          assertThat(waiter.get()).isOne();
          assertThat(keyed.whole().stats().inUse()).isZero();

          assertThatThrownBy(style.call(service, null, () -> 0)::join)
              .cause()
              .isInstanceOf(IllegalArgumentException.class)
              .hasMessageContaining("is null");
        });
  }

  @ParameterizedTest
  @CsvSource({"0, true", "20, true", "0, false", "20, false"})
  void refusalSaysWhetherTheKeyOrTheWholeWasFull(int wait, boolean local) {
    String tenant = "acme\n\033[2J";
    String start = "exports: no permit after " + wait + " ms, because of ";
    play(
        (local ? app : onRedis).withPropertyValues("wait=" + wait),
        (service, keyed) -> {
          List<Permit> held =
              List.of(keyed.forKey(tenant).acquire(2), keyed.forKey("globex").acquire());
          for (Style style : Style.values()) {
            assertThat(refusal(style.call(service, tenant, () -> 0)))
                .startsWith(start + "the key's limit (limit 3; here 3 in use, ")
                .contains("; for this key, limit 2; here 2 in use, ")
                .doesNotContain("acme");
            ThrowingRunnable wholeIsFull =
                () ->
                    assertThat(refusal(style.call(service, "globex", () -> 0)))
                        .startsWith(start + "the limit (limit 3; here 3 in use, ");
            if (style == Style.STAGE && wait > 0 && !local) {
              // Its timer may end the wait before Redis has granted the key's unit.
              Apps.patiently().untilAsserted(wholeIsFull);
            } else {
              wholeIsFull.run();
            }
          }
          held.forEach(Permit::close);
        });
  }

  private static String refusal(CompletableFuture<?> call) {
    return assertThatThrownBy(call::join)
        .isInstanceOf(CompletionException.class)
        .cause()
        .isInstanceOf(RejectedExecutionException.class)
        .actual()
        .getMessage();
  }

  @Test
  void methodWithoutAKeyCountsAgainstTheWholeAlone() {
    play(
        app,
        (service, keyed) -> {
          assertThat(service.keyless(() -> keyed.whole().stats().inUse())).isOne();
          assertThat(service.keyless(() -> keyed.whole().status().busiestKeys().size())).isZero();
          assertThat(service.export("acme")).isEqualTo("Export for acme");
        });
  }

  interface Port<T> {
    @Limited(value = "mine", key = "#tenant")
    int run(T tenant, Supplier<Integer> work);
  }

  static class Adapter implements Port<Long> {
    @Override
    public int run(Long renamed, Supplier<Integer> work) {
      return work.get();
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  @SuppressWarnings("unchecked")
  void keyOnAnInterfaceUsesItsNamesAndTheApplicationsOwnLimiter(boolean classProxies) {
    KeyedLimiter mine = LocalLimiter.builder("mine", 2).buildPerKey(1);
    Supplier<Integer> work = () -> mine.forKey("7").stats().inUse();
    app.withPropertyValues("spring.aop.proxy-target-class=" + classProxies)
        .withBean(Adapter.class)
        .withBean("anyName", KeyedLimiter.class, () -> mine)
        .run(
            context -> {
              assertThat(context.getBean(Port.class).run(7L, work)).isEqualTo(1);
              assertThat(Apps.details(context)).containsOnlyKeys("exports", "mine");
            });
  }

  static class Malformed {
    @Limited(value = "exports", key = "#tenant +")
    public void run(String tenant) {}
  }

  static class Misspelt {
    @Limited(value = "exports", key = "#tennant")
    public void run(String tenant) {}
  }

  static class Unkeyed {
    @Limited(value = "reports", key = "#tenant")
    public void run(String tenant) {}
  }

  static Stream<Arguments> misuses() {
    return Stream.of(
        arguments(Malformed.class, "is not a SpEL expression"),
        arguments(Misspelt.class, "names no argument with #tennant. Known: #tenant, #p0, #a0."),
        arguments(Unkeyed.class, "the limiter reports has none. Set its per-key-limit"));
  }

  @ParameterizedTest
  @MethodSource("misuses")
  void keyThatCannotWorkStopsStartUp(Class<?> bean, String advice) {
    assertThat(
            Apps.refusal(
                app.withPropertyValues("cluster-limiter.limiters.reports.limit=1").withBean(bean)))
        .contains("@Limited on " + bean.getSimpleName() + ".run", advice);
  }

  static class ViewAsABean {
    @Bean
    Limiter acme(@Qualifier("exports") KeyedLimiter exports) {
      return exports.forKey("acme");
    }
  }

  @Test
  void healthAndMetersShowTheWholeAndNoKey() {
    app.withUserConfiguration(ViewAsABean.class)
        .run(
            context -> {
              KeyedLimiter keyed = context.getBean(KeyedLimiter.class);
              assertThat(Apps.limiter(context, "exports")).isSameAs(keyed.whole());
              MeterRegistry meters = Apps.meters(context);
              try (Permit two = keyed.forKey("acme").acquire(2);
                  Permit one = keyed.forKey("globex").acquire()) {
                assertThat(gauge(meters, "in.use", "exports")).isEqualTo(3);
                assertThat(gauge(meters, "keys.in.use", "exports")).isEqualTo(2);
                assertThat(gauge(meters, "busiest.key.in.use", "exports")).isEqualTo(2);
                assertThat(meters.getMeters())
                    .noneMatch(meter -> meter.getId().toString().contains("acme"));
                assertThat(Apps.details(context).get("exports"))
                    .isEqualTo(
                        Map.of(
                            "reachable",
                            true,
                            "limit",
                            3,
                            "inUse",
                            3,
                            "waiting",
                            0,
                            "keysInUse",
                            2,
                            "busiestKeyInUse",
                            2));
              }
            });
  }

  @Test
  void shutdownFailsTheWaitersOfAKeyAndSparesItsPermits() {
    app.run(
        context -> {
          KeyedLimiter keyed = context.getBean(KeyedLimiter.class);
          Limiter acme = keyed.forKey("acme");
          Permit held = acme.acquire(2);
          CompletableFuture<Permit> pending = acme.acquireAsync(1);
          FutureTask<Permit> blocked = new FutureTask<>(acme::acquire);
          new Thread(blocked).start();
          Apps.patiently().until(() -> acme.stats().waiting() == 2);

          Thread closer = new Thread(context::close);
          closer.start();

          assertThatThrownBy(blocked::get).hasCauseInstanceOf(IllegalStateException.class);
          assertThatThrownBy(pending::get).hasCauseInstanceOf(IllegalStateException.class);
          assertThatIllegalStateException().isThrownBy(() -> keyed.forKey("globex").acquire());
          assertThat(held.isValid()).isTrue();
          held.close();
          closer.join();
          assertThatIllegalStateException().isThrownBy(keyed.whole()::status);
        });
  }

  @Test
  void executorEndsBeforeTheApplicationsOwnKeyedLimiter() {
    app.withBean("workers", ShutdownTest.Workers.class)
        .withBean("mine", KeyedLimiter.class, () -> LocalLimiter.perKey(2, 1))
        .run(
            context -> {
              Limiter acme = context.getBean("mine", KeyedLimiter.class).forKey("acme");
              ShutdownTest.Workers workers = context.getBean(ShutdownTest.Workers.class);
              Future<Boolean> validAtTheEnd =
                  workers.submit(
                      () -> {
                        try (Permit permit = acme.acquire()) {
                          workers.awaited.await();
                          return permit.isValid();
                        }
                      });
              context.close();
              assertThat(validAtTheEnd.get()).isTrue();
            });
  }

  static class TenantPools {
    // example: spring-tenant-pool
    @Bean
    HikariDataSource acmePool(@Qualifier("tenants-db") KeyedLimiter budget) {
      return ConnectionBudget.pool(configOf("acme"), budget.forKey("acme"));
    }

    // end example

    @Bean
    HikariDataSource globexPool(@Qualifier("tenants-db") KeyedLimiter budget) {
      return ConnectionBudget.pool(configOf("globex"), budget.forKey("globex"));
    }

    private static HikariConfig configOf(String tenant) {
      HikariConfig config = new HikariConfig();
      config.setJdbcUrl(PostgresServer.shared().jdbcUrl());
      config.setPoolName(tenant);
      config.setMinimumIdle(0);
      return config;
    }
  }

  @Test
  void tenantsPoolKeepsToItsKeyAndLeavesRoomForAnother() {
    onRedis
        .withPropertyValues(
            "cluster-limiter.limiters.tenants-db.limit=4",
            "cluster-limiter.limiters.tenants-db.per-key-limit=2")
        .withUserConfiguration(TenantPools.class)
        .run(
            context -> {
              HikariDataSource acme = context.getBean("acmePool", HikariDataSource.class);
              HikariDataSource globex = context.getBean("globexPool", HikariDataSource.class);
              Limiter whole = Apps.limiter(context, "tenants-db");
              try (Connection first = acme.getConnection();
                  Connection second = acme.getConnection()) {
                acme.setConnectionTimeout(250);
                Apps.patiently()
                    .untilAsserted(
                        () ->
                            assertThatThrownBy(acme::getConnection)
                                .isInstanceOf(SQLTransientConnectionException.class)
                                .hasMessageContainingAll("tenants-db", "limit 2, in use 2"));
                try (Connection third = globex.getConnection();
                    Connection fourth = globex.getConnection()) {
                  assertThat(whole.stats().inUse()).isEqualTo(4);
                }
              }
              context.close();
              assertThat(whole.stats().inUse()).isZero();
            });
  }
}
