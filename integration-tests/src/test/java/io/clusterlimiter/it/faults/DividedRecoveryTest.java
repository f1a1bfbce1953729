package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Sharing;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.Release;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.IntFunction;
import java.util.function.IntUnaryOperator;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Ceilings and keys when Redis forgets, and beside a JVM of an earlier release. */
class DividedRecoveryTest {
  @AutoClose private final RedisProcess redis = RedisProcess.start();

  private RedisLimiter.Builder builder(String service) {
    return RedisLimiter.builder(DeployedMain.LIMITER, DeployedMain.LIMIT)
        .url(redis.url())
        .lease(Duration.ofSeconds(6))
        .service(service);
  }

  @Test
  void ceilingsKeysAndTheirOwnLimitsOutliveARestart() throws Exception {
    try (KeyedLimiter holder = builder("reports").ceiling(3).buildPerKey(1);
        KeyedLimiter rival = builder("reports").ceiling(3).buildPerKey(1)) {
      holder.forKey("large").setLimit(2);
      Permit large = holder.forKey("large").acquire(2);
      Permit small = holder.forKey("small").acquire();
      CompletableFuture<Permit> atCeiling = rival.forKey("other").acquireAsync(1);

      redis.startEmpty();

      try (KeyedLimiter newcomer = builder("mail").buildPerKey(1)) {
        CompletableFuture<Permit> atKey = newcomer.forKey("large").acquireAsync(1);
        newcomer.whole().acquire(DeployedMain.LIMIT - 4).close();
        assertThat(newcomer.forKey("small").tryAcquire()).isEmpty();
        assertThat(newcomer.forKey("large").limit()).isEqualTo(2);
        assertThat(List.of(atCeiling, atKey)).noneMatch(CompletableFuture::isDone);
        assertThat(List.of(large, small)).allMatch(Permit::isValid);

        large.close();
        resultOf(atKey).close();
        resultOf(atCeiling).close();
        small.close();
      }
    }
  }

  @Test
  void keysOwnLimitIsKeptAndShownWhileNoMemberLives() {
    try (KeyedLimiter limiter = builder("reports").buildPerKey(1)) {
      limiter.forKey("paused").setLimit(0);
    }

    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(redis.url())) {
      LimiterStatus status = admin.status(DeployedMain.LIMITER).orElseThrow();
      assertThat(status.perKeyLimit()).isEmpty();
      assertThat(status.busiestKeys()).singleElement().hasToString("\"paused\": 0 of 0");
    }
    assertThat(redis.command("TTL", "cluster-limiter:{deploy}:state")).isEqualTo(-1L);
    try (KeyedLimiter limiter = builder("reports").buildPerKey(1)) {
      assertThat(limiter.forKey("paused").limit()).isZero();
    }
  }

  @Test
  void keysLimitCanBeSetWhileAStrictLimiterSitsOutItsFirstGrace() {
    RedisLimiter.Builder strict =
        builder("reports").lease(Duration.ofSeconds(4)).strictRecovery(true);
    try (KeyedLimiter limiter = strict.buildPerKey(1)) {
      limiter.forKey("large").setLimit(7);

      assertThat(limiter.forKey("large").limit()).isEqualTo(7);
    }
  }

  @Test
  void longKeysWithLimitsOfTheirOwnAreBoundedInSizeAndAllComeBack() {
    try (KeyedLimiter limiter = builder("reports").buildPerKey(1)) {
      IntFunction<Limiter> view = i -> limiter.forKey(i + "😀".repeat(250));
      IntStream.range(0, 418).forEach(i -> view.apply(i).setLimit(2));
      assertThatIllegalStateException()
          .isThrownBy(() -> view.apply(418).setLimit(2))
          .withMessageContaining("1 MB");
      view.apply(0).clearLimit();
      view.apply(418).setLimit(3);

      redis.command("FLUSHALL");

      try (KeyedLimiter newcomer = builder("reports").buildPerKey(1)) {
        IntUnaryOperator limit = i -> newcomer.forKey(i + "😀".repeat(250)).limit();
        eventually(() -> assertThat(IntStream.of(0, 1, 418).map(limit)).containsExactly(1, 2, 3));
      }
    }
  }

  @ParameterizedTest
  @MethodSource(Release.ALL)
  void earlierReleaseKeepsToTheLimitAndSharesHoldOnceItHasGone(Release release) throws Exception {
    History history = new History();
    try (KeyedLimiter current = builder("current").shareWeight(3).ceiling(4).buildPerKey(3);
        ChildJvm old = release.start(List.of(), DeployedMain.class, redis.url(), "old")) {
      old.readLine();
      old.send("");
      old.readLine();
      old.onLine(line -> history.record(History.Span.parse(line)));
      Limiter whole = current.whole();
      eventually(() -> assertThat(whole.status().sharing()).isEqualTo(Sharing.PARTLY_BY_SERVICE));

      for (int i = 0; i < 40; i++) {
        try (Permit permit = current.forKey("a").acquire(3)) {
          long from = System.nanoTime();
          assertThat(current.forKey("a").tryAcquire(Duration.ofMillis(20))).isEmpty();
          history.record(new History.Span("current#" + i, 3, from, System.nanoTime()));
        }
      }
      old.send("");
      old.closeInput();
      assertThat(old.awaitExit(PATIENCE)).isZero();
      history.assertCapHeld(DeployedMain.LIMIT);

      eventually(() -> assertThat(whole.status().sharing()).isEqualTo(Sharing.BY_SERVICE));
      try (Permit all = whole.acquire(4)) {
        assertThat(whole.tryAcquire()).isEmpty();
      }
    }
  }
}
