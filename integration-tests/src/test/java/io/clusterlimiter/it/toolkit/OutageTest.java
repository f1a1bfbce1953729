package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.clusterlimiter.toolkit.AsyncWork;
import io.clusterlimiter.toolkit.BoundedExecutor;
import io.clusterlimiter.toolkit.Gate;
import io.clusterlimiter.toolkit.OrderedQueue;
import io.clusterlimiter.toolkit.SingleFlight;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Redis being down is never reported as the limiter being full. */
class OutageTest extends WithThreads {
  private final TcpProxy network = TcpProxy.to(RedisServer.shared());

  @AfterEach
  void closeProxy() {
    network.close();
  }

  @Test
  void callsThatCannotWaitSayThatRedisIsDownAndTheOthersWaitItOut() throws Exception {
    try (Limiter limiter = RedisLimiter.connect(network.url(), "toolkit-outage", 1)) {
      network.refuse();
      eventually(() -> assertThat(limiter.stats().isReachable()).isFalse());
      SingleFlight flight = SingleFlight.of(limiter, pool);
      BoundedExecutor rejecting = BoundedExecutor.builder(limiter, pool).rejectWhenFull().build();
      BoundedExecutor queueing = BoundedExecutor.builder(limiter, pool).queueWhenFull(1).build();
      BoundedExecutor blocking = BoundedExecutor.builder(limiter, pool).blockWhenFull().build();
      OrderedQueue<String, String> queue = OrderedQueue.of(limiter, pool, input -> input);

      assertThatThrownBy(Gate.of(limiter)::tryLock).isInstanceOf(LimiterUnavailableException.class);
      assertThatThrownBy(() -> flight.tryStart(() -> {}))
          .isInstanceOf(LimiterUnavailableException.class);
      assertThat(flight.isRunningHere()).isFalse();
      assertThatThrownBy(() -> rejecting.execute(() -> {}))
          .isExactlyInstanceOf(RejectedExecutionException.class)
          .hasCauseInstanceOf(LimiterUnavailableException.class);
      List<Future<String>> patient =
          List.of(
              queueing.submit(() -> "ran"),
              blockedIn(() -> blocking.submit(() -> "ran").get()),
              AsyncWork.call(limiter, () -> CompletableFuture.completedStage("ran")));
      queue.push("ran");
      assertThatThrownBy(() -> queueing.execute(() -> {}))
          .isInstanceOf(QueueFullException.class)
          .hasMessageContaining("Redis is unreachable");
      assertThat(causeOf(blocking.submitWithin(Duration.ofMillis(5), () -> {})))
          .hasMessageContaining("Redis is unreachable");
      assertThat(patient).noneMatch(Future::isDone);

      network.restore();

      for (Future<String> future : patient) {
        assertThat(get(future)).isEqualTo("ran");
      }
      assertThat(queue.take()).isEqualTo("ran");
    }
  }

  @Test
  void lostLeaseInterruptsTheJobAndNoSecondStartsHereUntilItEnds() throws Exception {
    try (Limiter limiter =
        RedisLimiter.builder("toolkit-lost-lease", 1)
            .url(network.url())
            .lease(Duration.ofSeconds(2))
            .build()) {
      SingleFlight flight = SingleFlight.of(limiter, pool);
      StubbornTask job = new StubbornTask();
      eventually(() -> assertThat(flight.tryStart(job)).isTrue());
      job.awaitStart();

      network.refuse();

      job.awaitInterrupt();
      assertThat(flight.tryStart(job)).isFalse();
      network.restore();
      job.end();
      eventually(() -> assertThat(limiter.stats().isReachable()).isTrue());
      eventually(() -> assertThat(flight.tryStart(() -> {})).isTrue());
    }
  }
}
