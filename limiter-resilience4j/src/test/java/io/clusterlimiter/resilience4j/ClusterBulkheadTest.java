package io.clusterlimiter.resilience4j;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.github.resilience4j.bulkhead.Bulkhead;
import io.github.resilience4j.bulkhead.BulkheadConfig;
import io.github.resilience4j.bulkhead.BulkheadFullException;
import io.github.resilience4j.circuitbreaker.CallNotPermittedException;
import io.github.resilience4j.circuitbreaker.CircuitBreaker;
import io.github.resilience4j.circuitbreaker.CircuitBreakerConfig;
import io.github.resilience4j.retry.Retry;
import io.github.resilience4j.retry.RetryConfig;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;

/** Bulkheads on separate members, alone and with Retry and CircuitBreaker. */
class ClusterBulkheadTest {
  private static RedisServer redis;

  @BeforeAll
  static void startRedis() {
    Awaitility.setDefaultTimeout(Duration.ofMinutes(1));
    redis = RedisServer.start();
  }

  @AfterAll
  static void stopRedis() {
    redis.close();
  }

  @Test
  void twoBulkheadsShareOneLimitAndItsChanges() {
    String url = redis.url();
    BulkheadConfig config = BulkheadConfig.custom().maxWaitDuration(Duration.ofSeconds(5)).build();

    // example: bulkhead
    Limiter limiter = RedisLimiter.connect(url, "payments", 10);
    Bulkhead bulkhead = LimiterBulkhead.of(limiter, config); // was: Bulkhead.of("payments", config)
    // end example

    try (limiter;
        Limiter member = RedisLimiter.connect(url, "payments", 10)) {
      Bulkhead other = LimiterBulkhead.of(member);
      for (int i = 0; i < 10; i++) {
        bulkhead.acquirePermission();
      }
      assertThatThrownBy(other::acquirePermission).isInstanceOf(BulkheadFullException.class);

      bulkhead.onComplete();
      await().until(other::tryAcquirePermission);
      assertThat(other.tryAcquirePermission()).isFalse();

      bulkhead.changeConfig(BulkheadConfig.custom().maxConcurrentCalls(11).build());
      await().until(other::tryAcquirePermission);
      assertThat(other.getMetrics().getMaxAllowedConcurrentCalls()).isEqualTo(11);
    }
  }

  @Test
  void retryOutlastsAFullBulkheadAndOnlyRealFailuresOpenTheBreaker() throws Exception {
    try (Limiter limiter = RedisLimiter.connect(redis.url(), "composed", 1)) {
      Bulkhead bulkhead = LimiterBulkhead.of(limiter);
      boolean[] healthy = {true};
      Supplier<String> charge =
          () -> {
            if (!healthy[0]) {
              throw new ArithmeticException();
            }
            return "paid";
          };

      // example: bulkhead-composed
      CircuitBreaker breaker =
          CircuitBreaker.of(
              "payments",
              CircuitBreakerConfig.custom()
                  .ignoreExceptions(BulkheadFullException.class, LimiterUnavailableException.class)
                  .build());
      Retry retry = Retry.ofDefaults("payments");
      Supplier<String> guarded =
          Retry.decorateSupplier(
              retry, breaker.decorateSupplier(Bulkhead.decorateSupplier(bulkhead, charge)));
      // end example

      var held = limiter.acquire();
      retry.getEventPublisher().onRetry(event -> held.close());
      assertThat(guarded.get()).isEqualTo("paid");
      assertThat(retry.getMetrics().getNumberOfSuccessfulCallsWithRetryAttempt()).isEqualTo(1);
      assertThat(breaker.getMetrics().getNumberOfFailedCalls()).isZero();

      healthy[0] = false;
      Supplier<String> once = breaker.decorateSupplier(Bulkhead.decorateSupplier(bulkhead, charge));
      await()
          .pollInterval(Duration.ofMillis(1))
          .untilAsserted(
              () -> assertThatThrownBy(once::get).isInstanceOf(CallNotPermittedException.class));
      assertThat(limiter.stats().inUse()).isZero();
    }
  }

  @Test
  void tryWithNoWaitIsAnsweredBeforeASlowRedisIsAndLeavesNothingInUse() {
    try (TcpProxy network = TcpProxy.to(redis);
        Limiter limiter = RedisLimiter.connect(network.url(), "slow", 4)) {
      Bulkhead bulkhead = LimiterBulkhead.of(limiter);
      network.delay(Duration.ofMillis(300));

      // There is room, so a try that heard Redis out would succeed.
      assertThat(bulkhead.tryAcquirePermission()).isFalse();
      assertThat(bulkhead.executeCompletionStage(CompletableFuture::new))
          .isCompletedExceptionally();

      network.restore();
      await().until(bulkhead::tryAcquirePermission);
      bulkhead.onComplete();
      await().until(() -> limiter.stats().inUse() + limiter.stats().waiting() == 0);
    }
  }

  @Test
  void callThatMayBlockHearsASlowRedisOut() {
    try (TcpProxy network = TcpProxy.to(redis);
        Limiter limiter = RedisLimiter.connect(network.url(), "heard-out", 4)) {
      network.delay(Duration.ofMillis(60));

      assertThat(LimiterBulkhead.of(limiter).executeSupplier(() -> "ran")).isEqualTo("ran");
    }
  }

  @Test
  void outageIsNotAFullBulkheadAndAnAsynchronousRetryOutlastsIt() throws Exception {
    ScheduledExecutorService scheduler = Executors.newSingleThreadScheduledExecutor();
    try (TcpProxy network = TcpProxy.to(redis);
        Limiter limiter = RedisLimiter.connect(network.url(), "outage", 1)) {
      Bulkhead bulkhead = LimiterBulkhead.of(limiter);
      network.refuse();
      await().until(() -> !limiter.stats().isReachable());

      assertThatThrownBy(() -> bulkhead.executeSupplier(() -> "ran"))
          .isInstanceOf(LimiterUnavailableException.class);
      CompletableFuture<String> done = CompletableFuture.completedFuture("ran");
      assertThatThrownBy(bulkhead.executeCompletionStage(() -> done).toCompletableFuture()::join)
          .hasCauseInstanceOf(LimiterUnavailableException.class);

      Retry retry =
          Retry.of(
              "outage",
              RetryConfig.custom().maxAttempts(3000).waitDuration(Duration.ofMillis(20)).build());
      retry
          .getEventPublisher()
          .onRetry(
              event -> {
                if (event.getNumberOfRetryAttempts() == 3) {
                  network.restore();
                }
              });
      CompletableFuture<String> retried =
          retry
              .executeCompletionStage(
                  scheduler, Bulkhead.decorateCompletionStage(bulkhead, () -> done))
              .toCompletableFuture();
      assertThat(retried.get(1, TimeUnit.MINUTES)).isEqualTo("ran");
    } finally {
      scheduler.shutdownNow();
    }
  }
}
