package io.clusterlimiter.it.toolkit;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Bound;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.toolkit.BoundedExecutor;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeoutException;
import org.junit.jupiter.api.Test;

/** Each refusal and timeout of the toolkit names the bound that was met. */
class BoundsTest extends WithThreads {
  private static final Duration BRIEF = Duration.ofMillis(30);
  private static final Callable<String> TASK = () -> "ran";

  private final String name = "bounds-" + UUID.randomUUID();

  private RedisLimiter.Builder service(String service) {
    return RedisLimiter.builder(name, 3).url(RedisServer.shared().url()).service(service);
  }

  @Test
  void theLimit() throws Exception {
    try (Limiter limiter = LocalLimiter.of(1)) {
      limiter.acquire();

      assertEveryMessageNames(Bound.LIMIT, limiter);
    }
  }

  @Test
  void theServicesCeiling() throws Exception {
    try (Limiter reports = service("reports").ceiling(2).build()) {
      reports.acquire(2);

      assertEveryMessageNames(Bound.CEILING, reports);
    }
  }

  @Test
  void anotherServicesReserve() throws Exception {
    try (Limiter checkout = service("checkout").reserve(1).build();
        Limiter reports = service("reports").build()) {
      reports.acquire(2);

      assertEveryMessageNames(Bound.RESERVE, reports);
      assertThat(checkout.tryAcquire()).isPresent();
    }
  }

  @Test
  void theKeysLimitOrTheWholeThatOtherKeysFill() throws Exception {
    try (KeyedLimiter local = LocalLimiter.perKey(3, 2);
        KeyedLimiter shared = service("exports").buildPerKey(2)) {
      for (KeyedLimiter keyed : List.of(local, shared)) {
        keyed.forKey("a").acquire(2);
        assertEveryMessageNames(Bound.KEY_LIMIT, keyed.forKey("a"));

        keyed.forKey("b").acquire();
        assertEveryMessageNames(Bound.LIMIT, keyed.forKey("b"));
      }
    }
  }

  @Test
  void noBoundIsBlamedForATaskThatHadItsPermitOrNoTime() {
    Callable<String> endless =
        () -> {
          new CountDownLatch(1).await();
          return "";
        };
    Executor withoutThreads = task -> {};
    try (Limiter limiter = LocalLimiter.of(10)) {
      BoundedExecutor stalled = BoundedExecutor.of(limiter, withoutThreads);
      BoundedExecutor executor = BoundedExecutor.of(limiter, pool);

      assertThat(causeOf(stalled.submitWithin(BRIEF, TASK))).hasMessageEndingWith("here)");
      assertThat(causeOf(executor.submitWithin(Duration.ZERO, TASK))).hasMessageEndingWith("here)");
      assertThat(causeOf(executor.submitWithin(Duration.ofMillis(300), endless)))
          .hasMessageEndingWith("here)");
      assertThatThrownBy(() -> executor.invokeAny(List.of(endless), 30, MILLISECONDS))
          .hasMessageEndingWith("here)");
    }
  }

  private void assertEveryMessageNames(Bound bound, Limiter full) {
    String ending = "; held back by " + bound + ")";
    BoundedExecutor rejecting = BoundedExecutor.builder(full, pool).rejectWhenFull().build();
    BoundedExecutor blocking = BoundedExecutor.builder(full, pool).blockWhenFull().build();
    BoundedExecutor queueing = BoundedExecutor.builder(full, pool).queueWhenFull(1).build();

    assertThatThrownBy(() -> rejecting.submit(TASK))
        .isInstanceOf(QueueFullException.class)
        .hasMessageEndingWith(ending);
    for (BoundedExecutor executor : List.of(blocking, BoundedExecutor.of(full, pool))) {
      assertThat(causeOf(executor.submitWithin(BRIEF, TASK))).hasMessageEndingWith(ending);
    }
    assertThatThrownBy(() -> blocking.invokeAny(List.of(TASK), BRIEF.toMillis(), MILLISECONDS))
        .isInstanceOf(TimeoutException.class)
        .hasMessageEndingWith(ending);

    queueing.submit(TASK);
    assertThatThrownBy(() -> queueing.submit(TASK))
        .hasMessageContaining("at its bound of 1")
        .hasMessageEndingWith(ending);
    assertThat(queueing.shutdownNow()).hasSize(1);
  }
}
