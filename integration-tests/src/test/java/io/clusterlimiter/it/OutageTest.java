package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** "No room", "Redis cannot be reached" and "Redis refuses" are three different outcomes. */
class OutageTest {
  @RegisterExtension final Members members = new Members();

  @Test
  void refusalDuringGraceDoesNotBlameTheLimit() throws Exception {
    try (RedisServer empty = RedisServer.start();
        Limiter limiter =
            RedisLimiter.builder("in-grace", 5)
                .url(empty.url())
                .lease(Duration.ofHours(1))
                .strictRecovery(true)
                .build()) {
      assertThat(Waits.failureOf(limiter.acquireAsync(1, Duration.ZERO)))
          .hasMessageContaining("no permit after 0 ms, because Redis is recovering");
    }
  }

  @Test
  void callsThatNeedAnAnswerSayThatRedisIsUnavailableAndWhy() {
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter limiter = members.join(5, builder -> builder.url(proxy.url()))) {
      cutOff(proxy, limiter);

      Map<String, Runnable> calls =
          Map.of(
              "tryAcquire",
              limiter::tryAcquire,
              "tryRun",
              () -> limiter.tryRun(() -> {}),
              "status",
              limiter::status,
              "setLimit",
              () -> limiter.setLimit(6),
              "clearLimit",
              limiter::clearLimit,
              "setDrainRate",
              () -> limiter.setDrainRate(1));
      calls.forEach((name, call) -> assertUnavailable(name, catchThrowable(call::run)));
      assertUnavailable("timed", catchThrowable(() -> limiter.tryAcquire(Duration.ofMillis(50))));
      assertThat(limiter.limit()).isEqualTo(5);
    }
  }

  @Test
  void waitersWaitThroughAnOutageAndHoldersGoOn() throws Exception {
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter limiter = members.join(4, builder -> builder.url(proxy.url()));
        Permit held = limiter.acquire()) {
      eventually(() -> assertThat(unitsInRedis()).isOne());
      cutOff(proxy, limiter);
      List<CompletableFuture<Permit>> waiters =
          Stream.of(Style.values()).map(style -> style.acquire(limiter, 1)).toList();
      int attempts = proxy.acceptedConnections();
      eventually(() -> assertThat(proxy.acceptedConnections()).isGreaterThan(attempts + 2));
      eventually(() -> assertThat(limiter.stats().waiting()).isEqualTo(waiters.size()));

      proxy.restore();

      for (CompletableFuture<Permit> waiter : waiters) {
        resultOf(waiter).close();
      }
      assertThat(held.isValid()).isTrue();
      assertThat(limiter.stats().isReachable()).isTrue();
    }
  }

  @Test
  void noRivalIsReportedWhileAUnitGivenUpCouldNotReachIt() throws Exception {
    Limiter rival = members.join(1);
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter holder = members.join(1, builder -> builder.url(proxy.url()))) {
      Permit held = holder.acquire();
      CompletableFuture<Permit> waiter = rival.acquireAsync(1);
      eventually(() -> assertThat(holder.stats().poorestRival()).hasValue(0));

      cutOff(proxy, holder);

      assertThat(holder.stats().poorestRival()).isEmpty();
      held.close();
      proxy.restore();
      resultOf(waiter).close();
    }
  }

  @Test
  void wrongOrMissingPasswordFailsAtOnceWithoutShowingIt() {
    try (RedisServer redis = RedisServer.start("requirepass right-secret")) {
      for (String credentials : List.of("", ":wrong-secret@")) {
        String url = redis.url().replace("//", "//" + credentials);

        assertThatThrownBy(() -> members.join(1, builder -> builder.url(url)))
            .isInstanceOf(LimiterConfigurationException.class)
            .satisfies(e -> assertThat(stackTraceOf(e)).doesNotContain("wrong-secret"));
      }
    }
  }

  @Test
  void rightTakenAwayLaterFailsWaitersInsteadOfLeavingThemWaiting() throws Exception {
    try (RedisServer redis = RedisServer.start();
        Limiter limiter = members.join(5, builder -> builder.url(redis.url()))) {
      redis.command("ACL", "SETUSER", "default", "-@scripting");

      for (Style style : Style.values()) {
        assertThat(failureOf(style.acquire(limiter, 1)))
            .isInstanceOf(LimiterConfigurationException.class)
            .hasStackTraceContaining("NOPERM");
      }
      assertThatThrownBy(limiter::tryAcquire).isInstanceOf(LimiterConfigurationException.class);
    }
  }

  private static void cutOff(TcpProxy proxy, Limiter limiter) {
    proxy.refuse();
    eventually(() -> assertThat(limiter.stats().isReachable()).isFalse());
  }

  private int unitsInRedis() {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(RedisServer.shared().url())) {
      return admin.status(members.name()).orElseThrow().inUse();
    }
  }

  private void assertUnavailable(String call, Throwable thrown) {
    assertThat(thrown)
        .as(call)
        .isInstanceOf(LimiterUnavailableException.class)
        .hasMessageContaining(members.name())
        .cause()
        .isNotNull();
  }

  private static String stackTraceOf(Throwable thrown) {
    StringWriter text = new StringWriter();
    thrown.printStackTrace(new PrintWriter(text));
    return text.toString();
  }
}
