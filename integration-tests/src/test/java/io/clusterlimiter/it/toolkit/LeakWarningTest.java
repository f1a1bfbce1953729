package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.toolkit.LeakWarning;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import org.junit.jupiter.api.Test;

class LeakWarningTest extends WithThreads {
  @OnEveryBackEnd
  void openPermitIsLoggedWithTheCallThatAskedForIt(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    Limiter watched = LeakWarning.watch(cap.member(0), Duration.ofMillis(10));
    CompletableFuture<Permit> async;
    try (Permit unwatched = cap.member(1).acquire(4)) {
      async = watched.acquireAsync(1);
    }
    List<Permit> leaked =
        List.of(
            resultOf(async),
            watched.acquire(),
            watched.tryAcquire(PATIENCE).orElseThrow(),
            watched.tryAcquire().orElseThrow());

    eventually(() -> assertThat(logged).hasSize(4));

    for (LogRecord record : logged) {
      assertThat(record.getLevel()).isEqualTo(Level.WARNING);
      assertThat(record.getLoggerName()).isEqualTo(LeakWarning.class.getName());
      assertThat(record.getMessage())
          .startsWith(cap.name() + ": a permit of weight 1 is still open");
      assertThat(record.getThrown())
          .hasStackTraceContaining("openPermitIsLoggedWithTheCallThatAskedForIt");
    }
    assertThat(leaked).allMatch(Permit::isValid);
    leaked.forEach(Permit::close);
  }

  @Test
  void closedPermitIsNotLogged() throws Exception {
    try (Limiter watched = LeakWarning.watch(LocalLimiter.of(5), Duration.ofSeconds(1))) {
      watched.acquire(1).close();

      // Warnings come in order, so this one shows that the first permit's time has passed.
      try (Permit later = watched.acquire(2)) {
        eventually(() -> assertThat(logged).isNotEmpty());
      }
    }
    assertThat(logged.get(0).getMessage()).contains("weight 2");
  }

  @OnEveryBackEnd
  void viewKeepsTheLimitersContract(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Limiter watched = LeakWarning.watch(cap.member(0), Duration.ofDays(1));
    try (Permit held = watched.acquire(2)) {
      watched.acquireAsync(1).cancel(false);
      assertThat(watched.stats().waiting()).isZero();
      CompletableFuture<Permit> waiter = watched.acquireAsync(1);

      watched.close();

      assertThat(failureOf(waiter)).isInstanceOf(IllegalStateException.class);
      assertThat(resultOf(held.revoked())).isEqualTo(Revocation.LIMITER_CLOSED);
      assertThat(held.isValid()).isFalse();
    }
  }

  @Test
  void thresholdMustBePositive() {
    assertThatThrownBy(() -> LeakWarning.watch(LocalLimiter.of(1), Duration.ZERO))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessage("threshold must be positive, but is PT0S");
  }
}
