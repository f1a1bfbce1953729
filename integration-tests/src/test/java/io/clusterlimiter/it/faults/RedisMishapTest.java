package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.faults.Scene.LEASE;
import static io.clusterlimiter.it.faults.Scene.LIMIT;
import static io.clusterlimiter.it.faults.Scene.PATIENCE;
import static io.clusterlimiter.it.faults.Scene.assertKept;
import static io.clusterlimiter.it.faults.Scene.await;
import static io.clusterlimiter.it.faults.Scene.granted;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.faults.Scene.Member;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisBinary;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;

/** Events that lose no data, and yet have broken other limiters' counts. */
class RedisMishapTest {
  private static final Duration A_WHILE = Duration.ofMillis(500);

  /** Prints the limit that it finds and how many units it can take. */
  static final class Starter {
    public static void main(String[] args) {
      try (Limiter limiter = RedisLimiter.connect(args[0], args[1], LIMIT)) {
        int taken = 0;
        while (taken <= LIMIT && limiter.tryAcquire().isPresent()) {
          taken++;
        }
        System.out.println("took " + taken + " of " + limiter.limit());
      }
    }
  }

  @OnBothVersions
  void newJvmRefillsNothing(RedisBinary binary) {
    try (Scene scene = new Scene(binary)) {
      Permit permit = joinWithoutRenewals(scene).take(LIMIT);

      assertThat(runStarter(scene)).isEqualTo("took 0 of " + LIMIT);
      assertThat(permit.isValid()).isTrue();
    }
  }

  @OnBothVersions
  void operatorsLimitStandsWhenAJvmWithTheOldSettingRestarts(RedisBinary binary) {
    try (Scene scene = new Scene(binary);
        RedisLimiterAdmin admin = RedisLimiterAdmin.connect(scene.redis().url())) {
      Member old = scene.join();
      admin.setLimit(scene.name, 2);
      old.limiter().close();

      assertThat(runStarter(scene)).isEqualTo("took 2 of 2");
    }
  }

  @OnBothVersions
  void lostReplyGrantsOnlyOnce(RedisBinary binary) {
    try (Scene scene = new Scene(binary)) {
      Member unlucky = joinWithoutRenewals(scene);
      Member other = joinWithoutRenewals(scene);
      CompletableFuture<Void> lost = loseNextReply(scene, unlucky);

      Permit permit = unlucky.take(2);

      assertThat(lost).succeedsWithin(PATIENCE);
      other.take(LIMIT - 2);
      assertKept(permit, unlucky.limiter().acquireAsync(1), A_WHILE);
    }
  }

  @OnBothVersions
  void lostReplyFreesOnlyOnce(RedisBinary binary) {
    try (Scene scene = new Scene(binary)) {
      Member unlucky = joinWithoutRenewals(scene);
      Member other = joinWithoutRenewals(scene);
      Permit kept = unlucky.take(LIMIT - 1);
      Permit released = unlucky.take(1);
      CompletableFuture<Permit> first = other.limiter().acquireAsync(1);
      CompletableFuture<Permit> second = other.limiter().acquireAsync(1);
      CompletableFuture<Void> lost = loseNextReply(scene, unlucky);

      released.close();

      assertThat(lost).succeedsWithin(PATIENCE);
      granted(first);
      // Its second connection has carried the retry.
      await().until(() -> unlucky.network().acceptedConnections() > 1);
      assertKept(kept, second, A_WHILE);
    }
  }

  @OnBothVersions
  void emptiedScriptCacheGoesUnnoticed(RedisBinary binary) {
    try (Scene scene = new Scene(binary)) {
      Limiter limiter = joinWithoutRenewals(scene).limiter();

      scene.redis().command("SCRIPT", "FLUSH");
      assertThat(limiter.tryAcquire(LIMIT)).isPresent();
      scene.redis().command("SCRIPT", "FLUSH");
      assertThat(limiter.status().inUse()).isEqualTo(LIMIT);

      assertThat(scene.redis().info("errorstats")).containsKey("errorstat_NOSCRIPT");
    }
  }

  @OnBothVersions
  void halfOpenSocketIsReplacedBeforeItCostsAPermit(RedisBinary binary) {
    try (Scene scene = new Scene(binary)) {
      Member holder = scene.join();
      Permit permit = holder.take(LIMIT);
      CompletableFuture<Permit> waiter = scene.join().limiter().acquireAsync(1);

      holder.network().strandConnections();

      assertKept(permit, waiter, LEASE.plus(A_WHILE));
    }
  }

  private static Member joinWithoutRenewals(Scene scene) {
    return scene.join(builder -> builder.lease(Duration.ofHours(1)));
  }

  /** Waits for a lull first, so that the reply lost is to what the test does next. */
  private static CompletableFuture<Void> loseNextReply(Scene scene, Member member) {
    AtomicLong last = new AtomicLong(-1);
    await()
        .during(A_WHILE.multipliedBy(3))
        .until(() -> last.getAndSet(scene.redis().scriptCalls()) == last.get());
    return member.network().dropNextReply("EVAL");
  }

  private static String runStarter(Scene scene) {
    try (ChildJvm jvm = ChildJvm.start(Starter.class, scene.redis().url(), scene.name)) {
      return jvm.awaitLine("took");
    }
  }
}
