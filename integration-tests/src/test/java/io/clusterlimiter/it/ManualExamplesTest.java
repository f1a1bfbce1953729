package io.clusterlimiter.it;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeoutException;
import org.junit.jupiter.api.Test;

/** Runs the examples of the guide, and of the pages on limiters, services and keys. */
class ManualExamplesTest {
  private final List<String> done = new ArrayList<>();

  @Test
  void guideExampleQueriesTwice() throws Exception {
    try (RedisServer redis = RedisServer.start()) {
      String redisUrl = redis.url();

      // example: guide
      Limiter limiter = RedisLimiter.connect(redisUrl, "reports", 20);

      // Wait for room, however many JVMs share "reports".
      try (Permit permit = limiter.acquire()) {
        query();
      }

      // Or shed load.
      if (!limiter.tryRun(() -> query())) {
        reply(503);
      }
      // end example

      limiter.close();
      assertThat(done).containsExactly("query", "query");
    }
  }

  @Test
  void limitersAreBuiltInThreeWays() {
    try (RedisServer redis = RedisServer.start()) {
      String url = redis.url();

      // example: building
      Limiter local = LocalLimiter.of(10);
      Limiter shared = RedisLimiter.connect(url, "orders-db", 200);
      Limiter tuned =
          RedisLimiter.builder("reports-db", 20)
              .url(url)
              .lease(Duration.ofSeconds(20))
              .service("checkout")
              .build();
      // end example

      try (local;
          shared;
          tuned) {
        assertThat(List.of(local.limit(), shared.limit(), tuned.limit()))
            .containsExactly(10, 200, 20);
        assertThat(tuned.status().members().get(0).service()).isEqualTo("checkout");
      }
    }
  }

  @Test
  void serviceStatesItsShare() {
    try (RedisServer redis = RedisServer.start()) {
      String url = redis.url();

      // example: shares
      Limiter limiter =
          RedisLimiter.builder("orders-db", 200)
              .url(url)
              .service("checkout")
              .shareWeight(3)
              .reserve(40)
              .ceiling(150)
              .build();
      // end example

      try (limiter) {
        assertThat(limiter.status().services().get(0).share()).isEqualTo(150);
      }
    }
  }

  @Test
  void tenantExportsUnderItsKey() throws Exception {
    try (RedisServer redis = RedisServer.start()) {
      String url = redis.url();
      String tenant = "acme";

      // example: keys
      KeyedLimiter exports = RedisLimiter.builder("exports", 100).url(url).buildPerKey(5);

      try (Permit permit = exports.forKey(tenant).acquire()) {
        export();
      }
      // end example

      exports.close();
      assertThat(done).containsExactly("export");
    }
  }

  @Test
  void timedAcquireExportsOrSaysWhyNot() throws Exception {
    exportWithin(LocalLimiter.of(4));
    assertThat(done).containsExactly("export");

    assertThatThrownBy(() -> exportWithin(LocalLimiter.of(3)))
        .hasMessage("no room: limit 3, in use 0, 0 waiting");
  }

  private void exportWithin(Limiter limiter) throws Exception {
    // example: timed
    Optional<Permit> granted = limiter.tryAcquire(4, Duration.ofSeconds(2));
    if (granted.isEmpty()) {
      throw new TimeoutException("no room: " + limiter.status());
    }
    try (Permit permit = granted.get()) {
      export();
    }
    // end example
  }

  @Test
  void longWorkStopsWhenRevoked() throws Exception {
    Limiter limiter = LocalLimiter.of(1);
    Job job = new Job(limiter::close, new CountDownLatch(1));

    // example: holding
    try (Permit permit = limiter.acquire()) {
      permit.revoked().thenRun(job::cancel);
      while (permit.isValid() && job.hasMore()) {
        job.step();
      }
    }
    // end example

    job.cancelled().await();
    assertThat(limiter.stats().inUse()).isZero();
  }

  private void query() {
    done.add("query");
  }

  private void export() {
    done.add("export");
  }

  private void reply(int status) {
    done.add("reply " + status);
  }

  private record Job(Runnable work, CountDownLatch cancelled) {
    boolean hasMore() {
      return true;
    }

    void step() {
      work.run();
    }

    void cancel() {
      cancelled.countDown();
    }
  }
}
