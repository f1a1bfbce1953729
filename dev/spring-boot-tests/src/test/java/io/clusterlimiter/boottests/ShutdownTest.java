package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import jakarta.annotation.PreDestroy;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.beans.factory.annotation.Value;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.SmartLifecycle;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.DependsOn;
import org.springframework.context.annotation.Import;
import org.springframework.scheduling.concurrent.ThreadPoolTaskExecutor;

/** A permit in use is renewed until its work ends or the JVM does. */
class ShutdownTest {
  private static final Duration PATIENCE = Duration.ofMinutes(1);

  /** So long that only an orderly close can take a member away within a test's time. */
  private static final String ENDLESS_LEASE = "cluster-limiter.limiters.jobs.lease=1h";

  private final String url = RedisServer.shared().url();

  /** Common to the tests that leave no member behind, since a new limiter waits for a roll call. */
  private String prefix = "shutdown:";

  /** Its beans are made before any limiter, so that Spring would destroy them after. */
  @Configuration(proxyBeanMethods = false)
  @ImportAutoConfiguration(ClusterLimiterAutoConfiguration.class)
  static class App {
    @Bean
    Workers workers() {
      return new Workers();
    }

    @Bean
    Farewell farewell() {
      return new Farewell();
    }

    @Bean
    Job job() {
      return new LimitedJob();
    }
  }

  /** One thread, whose jobs shutdown waits for. */
  @SuppressWarnings("serial")
  static class Workers extends ThreadPoolTaskExecutor {
    final CountDownLatch awaited = new CountDownLatch(1);

    Workers() {
      setWaitForTasksToCompleteOnShutdown(true);
      setAwaitTerminationMillis(PATIENCE.toMillis());
    }

    @Override
    public void shutdown() {
      awaited.countDown();
      super.shutdown();
    }
  }

  /** Does some work as it stops, and again as it is destroyed. */
  static class Farewell implements SmartLifecycle {
    final List<Object> results = new ArrayList<>();
    Callable<?> work = () -> "";

    @Override
    public void start() {}

    @Override
    public boolean isRunning() {
      return true;
    }

    @Override
    @PreDestroy
    public void stop() {
      try {
        results.add(work.call());
      } catch (Exception e) {
        results.add(e);
      }
    }
  }

  interface Job {
    <T> T run(Callable<T> work) throws Exception;
  }

  static class LimitedJob implements Job {
    @Override
    @Limited("jobs")
    public <T> T run(Callable<T> work) throws Exception {
      return work.call();
    }
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "spring.main.lazy-initialization=false",
        "spring.main.lazy-initialization=true",
        "spring.aop.proxy-target-class=false"
      })
  void jobsThatShutdownWaitsForKeepTheirPermitsAndGetNewOnes(String setting) throws Exception {
    ConfigurableApplicationContext app = start(App.class, ENDLESS_LEASE, setting);
    Workers workers = app.getBean(Workers.class);
    Job job = app.getBean(Job.class);
    Limiter limiter = Apps.limiter(app, "jobs");
    Future<Boolean> running = holdIntoShutdown(workers, limiter);
    Future<Integer> queued = workers.submit(() -> job.run(() -> limiter.stats().inUse()));
    Future<Boolean> lookingUp = workers.submit(() -> Apps.limiter(app, "jobs").tryRun(() -> {}));

    app.close();

    assertThat(running.get()).as("valid to its end").isTrue();
    assertThat(queued.get()).as("units in use").isOne();
    assertThat(lookingUp.get()).isTrue();
    assertThat(members()).isEmpty();
  }

  @Test
  void beansThatSpringCannotTellUseALimiterMayUseItAsTheyEnd() {
    ConfigurableApplicationContext app = start(App.class, ENDLESS_LEASE);
    Job job = app.getBean(Job.class);
    Farewell farewell = app.getBean(Farewell.class);
    farewell.work = () -> job.run(() -> "done");

    app.close();

    assertThat(farewell.results).containsExactly("done", "done");
    assertThat(members()).isEmpty();
  }

  @Configuration(proxyBeanMethods = false)
  @Import(App.class)
  static class OwnLimiter {
    @Bean
    Limiter own(@Value("${cluster-limiter.url}") String url) {
      return RedisLimiter.connect(url, UUID.randomUUID().toString(), 1);
    }
  }

  @Test
  void applicationsOwnLimiterClosesAfterItsExecutors() throws Exception {
    ConfigurableApplicationContext app = start(OwnLimiter.class);
    Limiter own = app.getBean("own", Limiter.class);
    Future<Boolean> running = holdIntoShutdown(app.getBean(Workers.class), own);

    app.close();

    assertThat(running.get()).as("valid to its end").isTrue();
    assertThatIllegalStateException().isThrownBy(own::limit);
  }

  @Test
  void permitThatOutlivesTheContextIsRenewedAndThenTheLimiterCloses() throws Exception {
    ConfigurableApplicationContext app = start(App.class, "cluster-limiter.limiters.jobs.lease=5s");
    Limiter limiter = Apps.limiter(app, "jobs");
    Permit permit = limiter.acquire();

    app.close();

    try (permit) {
      AtomicLong last = new AtomicLong(Long.MAX_VALUE);
      Apps.patiently()
          .alias("a renewal")
          .until(
              () -> members().get(0).leaseRemaining().toMillis(),
              left -> left > last.getAndSet(left));
      assertThat(permit.isValid()).isTrue();
    }
    Apps.patiently().until(() -> members().isEmpty());
    assertThatIllegalStateException().isThrownBy(limiter::status);
  }

  @Test
  void closedContextFailsWaitersAndGrantsNothingMore() throws Exception {
    ConfigurableApplicationContext app = start(App.class, ENDLESS_LEASE);
    Limiter limiter = Apps.limiter(app, "jobs");
    try (Permit permit = limiter.acquire()) {
      FutureTask<Boolean> blocked =
          new FutureTask<>(
              () -> {
                assertThatIllegalStateException().isThrownBy(limiter::acquire);
                return Thread.interrupted();
              });
      new Thread(blocked).start();
      CompletableFuture<Permit> pending = limiter.acquireAsync(1);
      Apps.patiently().until(() -> limiter.stats().waiting() == 2);

      app.close();

      assertThat(blocked.get()).as("left interrupted").isFalse();
      assertThatThrownBy(pending::get).hasCauseInstanceOf(IllegalStateException.class);
      assertThatIllegalStateException().isThrownBy(limiter::tryAcquire);
      assertThatIllegalStateException().isThrownBy(() -> limiter.tryAcquire(PATIENCE));
      assertThatIllegalStateException().isThrownBy(() -> limiter.acquireAsync(1));
      assertThat(permit.isValid()).isTrue();
    }
    Apps.patiently().until(() -> members().isEmpty());
  }

  @Test
  void closingTheBeanItselfStillRevokes() throws Exception {
    prefix = "closed-by-hand:";
    try (ConfigurableApplicationContext app = start(App.class);
        Permit permit = Apps.limiter(app, "jobs").acquire()) {
      Apps.limiter(app, "jobs").close();

      assertThat(permit.isValid()).isFalse();
    }
  }

  @Configuration(proxyBeanMethods = false)
  @Import(App.class)
  static class WithPool {
    @Bean
    HikariDataSource pool() {
      HikariDataSource pool = new HikariDataSource();
      pool.setJdbcUrl(PostgresServer.shared().jdbcUrl());
      return pool;
    }
  }

  @Test
  void poolGivesItsUnitsBackAlthoughAnotherPermitKeepsTheLimiterOpen() throws Exception {
    ConfigurableApplicationContext app =
        start(
            WithPool.class,
            ENDLESS_LEASE,
            "cluster-limiter.limiters.jobs.limit=10",
            "cluster-limiter.limiters.jobs.data-source=pool");
    app.getBean(HikariDataSource.class).getConnection().close();
    try (Permit permit = Apps.limiter(app, "jobs").acquire()) {
      app.close();

      Apps.patiently().until(() -> members().get(0).units() == 1);
      assertThat(permit.isValid()).isTrue();
    }
    Apps.patiently().until(() -> members().isEmpty());
  }

  @Configuration(proxyBeanMethods = false)
  @Import(App.class)
  static class Broken {
    @Bean
    @DependsOn("job")
    Object broken(Limiter limiter) {
      throw new IllegalStateException("members: " + limiter.status().members().size());
    }
  }

  @Test
  void startThatFailsHalfWayClosesTheLimiters() {
    assertThatThrownBy(() -> start(Broken.class, ENDLESS_LEASE)).hasRootCauseMessage("members: 1");

    assertThat(members()).isEmpty();
  }

  /** Runs applications with the given settings, each of which leaves a permit open. */
  static class Outliving {
    public static void main(String[] settings) throws Exception {
      outlive("stays", settings).close();
      Apps.patiently().untilAsserted(() -> assertThat(ourThreads()).isEmpty());

      outlive("forgets", settings);
      outlive("exits", settings).close();
    }

    private static Permit outlive(String service, String[] settings) throws InterruptedException {
      System.setProperty("cluster-limiter.service", service);
      ConfigurableApplicationContext app = Apps.run(App.class, settings);
      Permit permit = Apps.limiter(app, "jobs").acquire();
      app.close();
      assertThat(permit.isValid()).isTrue();
      return permit;
    }

    private static Stream<String> ourThreads() {
      return Thread.getAllStackTraces().keySet().stream()
          .map(Thread::getName)
          .filter(name -> name.matches("(cluster-limiter|lettuce).*"));
    }
  }

  @Test
  void workThatOutlivesTheContextLeavesNoThreadAndDoesNotKeepTheJvmAlive() {
    prefix = "outliving:";
    String[] settings = settings(ENDLESS_LEASE, "cluster-limiter.limiters.jobs.limit=2");
    try (ChildJvm jvm = ChildJvm.start(Outliving.class, settings)) {
      assertThat(jvm.awaitExit(PATIENCE.multipliedBy(2))).isZero();
    }

    assertThat(members()).extracting(LimiterStatus.Member::service).containsExactly("forgets");
  }

  /** Starts a job that has a permit until shutdown waits for it, and says if it was valid then. */
  private static Future<Boolean> holdIntoShutdown(Workers workers, Limiter limiter)
      throws InterruptedException {
    Permit permit = limiter.acquire();
    return workers.submit(
        () -> {
          try (permit) {
            workers.awaited.await();
            return permit.isValid();
          }
        });
  }

  private ConfigurableApplicationContext start(Class<?> source, String... more) {
    return Apps.run(source, settings(more));
  }

  /** Of two values for one setting, the later counts. */
  private String[] settings(String... more) {
    Stream<String> common =
        Stream.of(
            "cluster-limiter.url=" + url,
            "cluster-limiter.key-prefix=" + prefix,
            "cluster-limiter.limiters.jobs.limit=1");
    return Stream.concat(common, Stream.of(more)).toArray(String[]::new);
  }

  private List<LimiterStatus.Member> members() {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url, prefix)) {
      return admin.status("jobs").orElseThrow().members();
    }
  }
}
