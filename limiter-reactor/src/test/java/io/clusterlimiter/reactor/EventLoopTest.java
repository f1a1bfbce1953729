package io.clusterlimiter.reactor;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;
import java.util.Queue;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import reactor.blockhound.BlockHound;
import reactor.core.Disposable;
import reactor.core.publisher.Mono;
import reactor.core.scheduler.Scheduler;
import reactor.core.scheduler.Schedulers;

/** BlockHound watches an event loop for any sleep, park, wait, or blocking I/O. */
class EventLoopTest {
  private static final String LOOP = "watched-loop";
  private static final Queue<Throwable> BLOCKED = new ConcurrentLinkedQueue<>();

  private final Scheduler loop = Schedulers.newSingle(LOOP);
  private final TcpProxy network = TcpProxy.to(RedisServer.shared());
  private final String name;
  private final Limiter limiter;
  private final LimiterOperator patient;
  private final LimiterOperator hasty;

  EventLoopTest() {
    name = "loop-" + UUID.randomUUID();
    limiter = RedisLimiter.connect(network.url(), name, 1);
    patient = LimiterOperator.of(limiter);
    hasty = patient.withMaxWait(Duration.ZERO);
  }

  @BeforeAll
  static void watch() {
    BlockHound.builder()
        .nonBlockingThreadPredicate(others -> thread -> thread.getName().startsWith(LOOP))
        // The loop's own rest between tasks.
        .allowBlockingCallsInside("java.util.concurrent.ThreadPoolExecutor", "getTask")
        // A lock is held for a few steps of bookkeeping, never for I/O or a user's code.
        .allowBlockingCallsInside("java.util.concurrent.locks.ReentrantLock", "lock")
        .blockingMethodCallback(method -> BLOCKED.add(new Exception(method.toString())))
        .install();
  }

  @AfterEach
  void close() {
    network.restore();
    limiter.close();
    network.close();
    loop.dispose();
    BLOCKED.clear();
  }

  @Test
  void watchSeesATryThatWaitsForRedis() {
    network.delay(Duration.ofMillis(50));

    onLoop(limiter::tryAcquire).ifPresent(Permit::close);

    assertThat(BLOCKED).isNotEmpty();
  }

  @Test
  void grantRefusalWaitAndReleaseBlockNothing() throws Exception {
    network.delay(Duration.ofMillis(5));
    assertThat(start(hasty).get()).isEqualTo("ran");

    try (Limiter other = RedisLimiter.connect(RedisServer.shared().url(), name, 1)) {
      Permit held = other.acquire();
      assertThatThrownBy(start(hasty)::get).hasCauseInstanceOf(NoPermitException.class);
      assertThatThrownBy(start(patient.withMaxWait(Duration.ofMillis(20)))::get)
          .hasCauseInstanceOf(NoPermitException.class);
      CompletableFuture<String> waiting = start(patient);
      held.close();
      assertThat(waiting.get()).isEqualTo("ran");
    }

    assertThat(BLOCKED).isEmpty();
  }

  @Test
  void silentRedisBlocksNothing() throws Exception {
    Disposable running = onLoop(() -> patient.limit(Mono.never()).subscribe());
    await().until(() -> limiter.stats().inUse() == 1);
    network.blackHole();

    CompletableFuture<String> abandoned = start(patient);
    onLoop(() -> abandoned.cancel(false));
    // Before the silence is known to be an outage, and after.
    assertThatThrownBy(start(hasty)::get).hasCauseInstanceOf(LimiterUnavailableException.class);
    await().atMost(Duration.ofMinutes(1)).until(() -> !limiter.stats().isReachable());
    assertThatThrownBy(start(hasty)::get).hasCauseInstanceOf(LimiterUnavailableException.class);
    CompletableFuture<String> waiting = start(patient);
    onLoop(() -> Mono.fromRunnable(running::dispose).subscribe());
    network.restore();

    assertThat(waiting.get()).isEqualTo("ran");
    assertThat(BLOCKED).isEmpty();
  }

  /** Subscribes on the loop, to work that ends there. */
  private CompletableFuture<String> start(LimiterOperator operator) {
    return onLoop(() -> operator.limit(Mono.just("ran").publishOn(loop)).toFuture());
  }

  private <T> T onLoop(Callable<T> step) {
    return Mono.fromCallable(step).subscribeOn(loop).block();
  }
}
