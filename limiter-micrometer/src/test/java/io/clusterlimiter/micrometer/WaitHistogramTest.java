package io.clusterlimiter.micrometer;

import static java.util.concurrent.TimeUnit.MINUTES;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.WaitFeed;
import io.clusterlimiter.local.LocalLimiter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.lang.ref.Reference;
import java.lang.ref.WeakReference;
import java.time.Duration;
import java.util.Collections;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class WaitHistogramTest {
  private static final String NAME = "cluster.limiter.wait.duration";

  private final MeterRegistry registry = new SimpleMeterRegistry();
  @AutoClose private final Limiter limiter = LocalLimiter.builder("db", 1).build();

  @AutoClose("shutdownNow")
  private final ExecutorService threads = Executors.newCachedThreadPool();

  @Test
  void prometheusGetsAHistogramWithTheDocumentedBuckets() throws Exception {
    PrometheusMeterRegistry prometheus = new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    new LimiterMetrics(limiter).bindTo(prometheus);
    Permit held = limiter.acquire();
    CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
    assertThat(limiter.tryAcquire(Duration.ofMillis(20))).isEmpty();
    held.close();
    waiter.get().close();

    String bucket = "cluster_limiter_wait_duration_seconds_bucket{name=\"db\",le=\"";
    assertThat(prometheus.scrape().lines())
        .contains(
            "# TYPE cluster_limiter_wait_duration_seconds histogram",
            bucket + "0.01\"} 0",
            bucket + "30.0\"} 1",
            "cluster_limiter_wait_duration_seconds_count{name=\"db\"} 1")
        .filteredOn(line -> line.startsWith(bucket))
        .map(line -> line.substring(bucket.length(), line.lastIndexOf('"')))
        .containsExactly(
            "0.001 0.005 0.01 0.05 0.1 0.25 0.5 1.0 2.5 5.0 10.0 30.0 +Inf".split(" "));
  }

  @Test
  void agreesWithTheTotalsHoweverCallersWait() throws Exception {
    new LimiterMetrics(limiter).bindTo(registry);
    Callable<Boolean> caller =
        () -> {
          while (limiter.stats().waitCount() < 3_000) {
            limiter.acquire().close();
            limiter.acquireAsync(1).join().close();
            limiter.tryAcquire(Duration.ofNanos(20_000)).ifPresent(Permit::close);
            CompletableFuture<Permit> unwanted = limiter.acquireAsync(1);
            if (!unwanted.cancel(false)) {
              unwanted.join().close();
            }
          }
          return true;
        };
    for (Future<Boolean> done : threads.invokeAll(Collections.nCopies(4, caller))) {
      done.get();
    }

    Timer timer = registry.get(NAME).timer();
    Awaitility.await()
        .atMost(1, MINUTES)
        .untilAsserted(
            () -> {
              assertThat(timer.count()).isEqualTo(limiter.stats().waitCount());
              assertThat(timer.totalTime(NANOSECONDS))
                  .isCloseTo(limiter.stats().waitTime().toNanos(), within(1.0));
            });
  }

  @Test
  void eachRegistryCountsAWaitOnceHoweverOftenItIsBound() throws Exception {
    MeterRegistry other = new SimpleMeterRegistry();
    new LimiterMetrics(limiter).bindTo(registry);
    new LimiterMetrics(limiter).bindTo(other);
    new LimiterMetrics(limiter).bindTo(registry);

    waitOnce(limiter);

    assertThat(registry.get(NAME).timer().count()).isOne();
    assertThat(other.get(NAME).timer().count()).isOne();
  }

  @Test
  void viewOfAKeyCountsItsOwnWaitsAndTheWholeCountsAll() throws Exception {
    try (KeyedLimiter keyed = LocalLimiter.builder("exports", 10).buildPerKey(1)) {
      Limiter view = keyed.forKey("acme");
      new LimiterMetrics(view, Tags.of("plan", "gold")).bindTo(registry);
      new LimiterMetrics(keyed.whole(), Tags.of("plan", "all")).bindTo(registry);

      waitOnce(view);
      waitOnce(keyed.forKey("globex"));

      assertThat(registry.get(NAME).tag("plan", "gold").timer().count()).isOne();
      assertThat(registry.get(NAME).tag("plan", "all").timer().count()).isEqualTo(2);
    }
  }

  @Test
  void meterThatBlocksHoldsUpOnlyTheCallerThatWaited() throws Exception {
    CountDownLatch recording = new CountDownLatch(1);
    Semaphore goOn = new Semaphore(0);
    ((WaitFeed) limiter.stats())
        .feedWaitsTo(
            goOn,
            (gate, nanos) -> {
              recording.countDown();
              gate.acquireUninterruptibly();
            });
    Permit held = limiter.acquire();
    Future<Permit> waiter = threads.submit(() -> limiter.acquire());
    Awaitility.await().atMost(1, MINUTES).until(() -> limiter.stats().waiting() == 1);

    try {
      threads.submit(held::close).get(1, MINUTES);
      recording.await();
      threads.submit(() -> limiter.setLimit(2)).get(1, MINUTES);
      assertThat(waiter).isNotDone();
    } finally {
      goOn.release();
    }
    waiter.get().close();
  }

  @Test
  void meterThatThrowsCostsNoPermitAndNoOtherMeterItsCount() throws Exception {
    ((WaitFeed) limiter.stats())
        .feedWaitsTo(
            this,
            (meter, nanos) -> {
              throw new IllegalStateException("a broken registry");
            });
    new LimiterMetrics(limiter).bindTo(registry);

    waitOnce(limiter);

    assertThat(limiter.stats().inUse()).isZero();
    assertThat(registry.get(NAME).timer().count()).isOne();
  }

  @Test
  void registryDoesNotKeepAClosedLimiter() throws Exception {
    awaitCollection(boundAndClosed());

    assertThat(registry.get(NAME).timer().count()).isOne();
  }

  @Test
  void limiterDoesNotKeepTheMeterOfARegistryThatIsGone() throws Exception {
    awaitCollection(timerOfAnotherRegistry());

    waitOnce(limiter);
  }

  private Reference<Limiter> boundAndClosed() throws Exception {
    try (Limiter brief = LocalLimiter.of(1)) {
      new LimiterMetrics(brief).bindTo(registry);
      waitOnce(brief);
      return new WeakReference<>(brief);
    }
  }

  private Reference<Timer> timerOfAnotherRegistry() {
    MeterRegistry brief = new SimpleMeterRegistry();
    new LimiterMetrics(limiter).bindTo(brief);
    return new WeakReference<>(brief.get(NAME).timer());
  }

  private static void awaitCollection(Reference<?> reference) {
    Awaitility.await()
        .atMost(1, MINUTES)
        .until(
            () -> {
              System.gc();
              return reference.refersTo(null);
            });
  }

  private static void waitOnce(Limiter ofOne) throws Exception {
    Permit held = ofOne.acquire();
    CompletableFuture<Permit> waiter = ofOne.acquireAsync(1);
    held.close();
    waiter.get().close();
  }
}
