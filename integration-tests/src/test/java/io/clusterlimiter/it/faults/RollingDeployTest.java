package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.faults.DeployedMain.HEAVIEST;
import static io.clusterlimiter.it.faults.DeployedMain.LIMIT;
import static io.clusterlimiter.it.faults.DeployedMain.LIMITER;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.faults.History.Span;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.Release;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Predicate;
import org.awaitility.core.ConditionTimeoutException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** A JVM of an earlier release and one of this code share a limiter, as they do during a deploy. */
class RollingDeployTest {
  private static final Duration PATIENCE = Duration.ofSeconds(60);
  private static final String CHANNEL = "cluster-limiter:{" + LIMITER + "}:db0";

  /** The outage is expected, and need not be logged. */
  private static final List<String> QUIET =
      List.of("-Djava.util.logging.config.class=java.lang.Object");

  private final RedisProcess redis = RedisProcess.start();
  private final History history = new History();
  private final List<Instance> instances = new CopyOnWriteArrayList<>();

  @AfterEach
  void stop() {
    instances.forEach(instance -> instance.jvm.close());
    redis.close();
  }

  @ParameterizedTest
  @MethodSource(Release.ALL)
  void deploy(Release release) throws InterruptedException {
    replace(start(release), startCurrent());
  }

  @ParameterizedTest
  @MethodSource(Release.ALL)
  void rollBack(Release release) throws InterruptedException {
    Instance old = start(release);
    replace(startCurrent(), old);
  }

  private void replace(Instance first, Instance second) throws InterruptedException {
    first.join();
    second.join();
    assertTheyShare();

    redis.startEmpty();
    awaitThat("grace", () -> isInGrace(status()));
    awaitThat("the end of grace", () -> !isInGrace(status()));
    assertTheyShare();

    first.rest();
    second.rest();
    try (Limiter newcomer = RedisLimiter.connect(redis.url(), LIMITER, LIMIT)) {
      Optional<Permit> all = newcomer.tryAcquire(LIMIT, PATIENCE);
      assertThat(all).as(() -> "the whole limit, given " + newcomer.status()).isPresent();
      assertThat(newcomer.tryAcquire()).as("a unit above the limit").isEmpty();
      all.get().close();
    }
    first.leave();
    assertThat(status().orElseThrow().members()).hasSize(1);
    second.leave();
    history.assertCapHeld(LIMIT);
  }

  private void assertTheyShare() {
    // Each round takes every unit that is not kept from one version to the other, and back.
    for (int round = 0; round < 3; round++) {
      for (Instance instance : instances) {
        instance.awaitSpan("a grant of all that is not kept", heaviestFrom(System.nanoTime()));
      }
    }
    long now = System.nanoTime();
    for (Instance instance : instances) {
      instance.awaitSpan(
          "the first permit still valid",
          span -> span.permit().endsWith("#kept") && span.until() > now);
    }

    // A script that misses one of the other's keys takes that for a loss of data.
    Optional<LimiterStatus> status = status();
    assertThat(isInGrace(status)).as("grace, although Redis has lost nothing").isFalse();
    assertThat(status.orElseThrow().members()).hasSize(2);
    // One that publishes elsewhere only slows the other down, which nothing above would show.
    assertThat(redis.list("PUBSUB", "NUMSUB", CHANNEL)).containsExactly(CHANNEL, "2");
    assertThat(status.get().members())
        .allSatisfy(
            member ->
                assertThat(redis.list("PUBSUB", "CHANNELS")).contains(CHANNEL + ":" + member.id()));
  }

  private static Predicate<Span> heaviestFrom(long time) {
    return span -> span.weight() == HEAVIEST && span.from() > time;
  }

  private Optional<LimiterStatus> status() {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(redis.url())) {
      return admin.status(LIMITER);
    }
  }

  private static boolean isInGrace(Optional<LimiterStatus> status) {
    return status.filter(found -> !found.graceRemaining().isZero()).isPresent();
  }

  private void awaitThat(String what, Callable<Boolean> condition) {
    try {
      await(what).atMost(PATIENCE).failFast(this::assertNothingBroke).until(condition);
    } catch (ConditionTimeoutException e) {
      throw new AssertionError(
          "Never saw %s, given %s and the keys %s"
              .formatted(what, status(), redis.list("KEYS", "*")),
          e);
    }
  }

  private void assertNothingBroke() {
    history.assertCapHeld(LIMIT);
    instances.forEach(Instance::assertRunning);
  }

  private Instance start(Release release) {
    String name = release.version();
    ChildJvm jvm = release.start(QUIET, DeployedMain.class, redis.url(), name);
    Instance instance = new Instance(name, jvm);
    assertThat(instance.library).endsWith("/limiter-redis-" + name + ".jar");
    return instance;
  }

  private Instance startCurrent() {
    String name = "current";
    return new Instance(name, ChildJvm.start(QUIET, DeployedMain.class, redis.url(), name));
  }

  private final class Instance {
    final String name;
    final ChildJvm jvm;
    final String library;
    private final List<Span> spans = new CopyOnWriteArrayList<>();

    Instance(String name, ChildJvm jvm) {
      this.name = name;
      this.jvm = jvm;
      instances.add(this);
      library = jvm.readLine();
    }

    void join() {
      long before = System.nanoTime();
      jvm.send("");
      long clock = Long.parseLong(jvm.readLine());
      assumeTrue(
          before <= clock && clock <= System.nanoTime(),
          "The witness needs System.nanoTime() to be one clock for all JVMs, as on Linux");
      jvm.onLine(
          line -> {
            Span span = Span.parse(line);
            history.record(span);
            spans.add(span);
          });
      awaitSpan("a first grant", span -> true);
    }

    void awaitSpan(String what, Predicate<Span> wanted) {
      awaitThat(what + " in " + name, () -> spans.stream().anyMatch(wanted));
    }

    void assertRunning() {
      assertThat(jvm.isAlive()).as("%s has lost no permit, and met no exception", name).isTrue();
    }

    void rest() {
      jvm.send("");
    }

    void leave() {
      jvm.closeInput();
      assertThat(jvm.awaitExit(PATIENCE)).as("exit code of %s", name).isZero();
    }
  }
}
