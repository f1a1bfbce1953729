package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.toolkit.AsyncWork;
import io.clusterlimiter.toolkit.BoundedExecutor;
import io.clusterlimiter.toolkit.Gate;
import io.clusterlimiter.toolkit.LeakWarning;
import io.clusterlimiter.toolkit.OrderedQueue;
import io.clusterlimiter.toolkit.SingleFlight;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Future;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Runs the examples of docs/reference/toolkit.md. */
class ExamplesTest extends WithThreads {
  private final List<String> urls = List.of("a", "b", "c", "d", "e");
  private final List<String> seen = new CopyOnWriteArrayList<>();
  private final Limiter limiter = LocalLimiter.of(2);

  @AfterEach
  void leavesNothingInUse() {
    eventually(() -> assertThat(limiter.stats().inUse()).isZero());
    limiter.close();
  }

  @Test
  void gate() throws Exception {
    // example: gate
    Gate gate = Gate.of(limiter);
    for (String url : urls) {
      gate.add(1); // waits while the limiter is full
      pool.execute(
          () -> {
            try {
              fetch(url);
            } finally {
              gate.done();
            }
          });
    }
    gate.await(); // until this gate's count is zero
    // end example

    assertThat(seen).hasSameElementsAs(urls);
  }

  @Test
  void boundedExecutor() throws Exception {
    // example: bounded-executor
    try (BoundedExecutor executor =
        BoundedExecutor.builder(limiter, pool).queueWhenFull(100).build()) {
      Future<String> page = executor.submitWithin(Duration.ofSeconds(30), () -> fetch("a"));
      store(page.get());
    } // waits for the tasks that it accepted
    // end example

    assertThat(seen).containsExactly("a", "stored A");
  }

  @Test
  void orderedQueue() throws Exception {
    // example: ordered-queue
    try (OrderedQueue<String, String> pages = OrderedQueue.of(limiter, pool, url -> fetch(url))) {
      for (String url : urls) {
        pages.push(url);
      }
      pages.endInput();
      while (pages.hasNext()) {
        store(pages.take()); // in the order of urls
      }
    }
    // end example

    assertThat(seen)
        .containsSubsequence("stored A", "stored B", "stored C", "stored D", "stored E");
  }

  @Test
  void singleFlight() {
    // example: single-flight
    SingleFlight refresh = SingleFlight.of(limiter, pool);
    boolean started = refresh.tryStart(() -> store(fetch("prices")));
    // end example

    assertThat(started).isTrue();
    eventually(() -> assertThat(seen).contains("stored PRICES"));
  }

  @Test
  void asyncWork() throws Exception {
    // example: async-work
    CompletableFuture<String> page = AsyncWork.call(limiter, () -> fetchAsync("a"));
    // end example

    assertThat(resultOf(page)).isEqualTo("A");
  }

  @Test
  void draining() throws Exception {
    limiter.setLimit(10);
    List<CompletableFuture<Void>> streams =
        Stream.generate(CompletableFuture<Void>::new).limit(10).toList();
    for (CompletableFuture<Void> stream : streams) {
      // example: drain-holder
      Permit permit = limiter.acquire();
      permit.revoked().thenRun(() -> stream.cancel(true));
      stream.whenComplete((result, failure) -> permit.close());
      // end example
    }

    // example: drain
    limiter.setDrainRate(10); // revocations a second
    limiter.setLimit(5);
    // end example

    eventually(() -> assertThat(limiter.stats().inUse()).isEqualTo(5));
    assertThat(streams).filteredOn(Future::isCancelled).hasSize(5);
    streams.forEach(stream -> stream.complete(null));
  }

  @Test
  void leakWarning() throws Exception {
    // example: leak-warning
    Limiter watched = LeakWarning.watch(limiter, Duration.ofMinutes(5));
    // end example

    assertThat(watched.call(() -> limiter.stats().inUse())).isOne();
  }

  private String fetch(String url) {
    seen.add(url);
    return url.toUpperCase(Locale.ROOT);
  }

  private CompletableFuture<String> fetchAsync(String url) {
    return CompletableFuture.supplyAsync(() -> fetch(url), pool);
  }

  private void store(String page) {
    seen.add("stored " + page);
  }
}
