package io.clusterlimiter.resilience4j;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import io.github.resilience4j.bulkhead.Bulkhead;
import io.github.resilience4j.bulkhead.BulkheadConfig;
import io.github.resilience4j.bulkhead.BulkheadFullException;
import io.github.resilience4j.bulkhead.BulkheadRegistry;
import io.github.resilience4j.core.exception.AcquirePermissionCancelledException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.logging.Logger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class LimiterBulkheadTest {
  private final Limiter limiter = LocalLimiter.builder("orders", 2).maxWaiters(1).build();
  private final Bulkhead bulkhead = LimiterBulkhead.of(limiter);

  @AfterEach
  void close() {
    limiter.close();
  }

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void behavesAsResilience4jsOwnBulkheadOnRandomCalls(long seed) {
    Bulkhead peer = Bulkhead.of("orders", BulkheadConfig.custom().maxConcurrentCalls(2).build());

    List<String> expected = play(peer, seed);

    assertThat(expected).contains("rejected orders", "finished orders", "permitted orders");
    assertThat(play(bulkhead, seed)).isEqualTo(expected);
  }

  /** Returns everything that a user could see of 1,000 random steps. */
  private static List<String> play(Bulkhead bulkhead, long seed) {
    List<String> seen = new ArrayList<>();
    bulkhead
        .getEventPublisher()
        .onCallPermitted(event -> seen.add("permitted " + event.getBulkheadName()))
        .onCallRejected(event -> seen.add("rejected " + event.getBulkheadName()))
        .onCallFinished(event -> seen.add("finished " + event.getBulkheadName()))
        .onEvent(event -> seen.add(event.getEventType().name()));
    Random random = new Random(seed);
    Bulkhead.Metrics metrics = bulkhead.getMetrics();
    for (int step = 0; step < 1000; step++) {
      int held = metrics.getMaxAllowedConcurrentCalls() - metrics.getAvailableConcurrentCalls();
      try {
        switch (random.nextInt(held > 0 ? 7 : 5)) {
          case 0 -> seen.add("try " + bulkhead.tryAcquirePermission());
          case 1 -> bulkhead.acquirePermission();
          case 2 -> seen.add(bulkhead.executeSupplier(() -> "ran"));
          case 3 ->
              bulkhead
                  .executeCompletionStage(() -> CompletableFuture.completedFuture("ran later"))
                  .whenComplete((result, failure) -> seen.add(result + " " + failure));
          case 4 ->
              bulkhead.changeConfig(
                  BulkheadConfig.custom().maxConcurrentCalls(held + random.nextInt(3)).build());
          case 5 -> bulkhead.releasePermission();
          default -> bulkhead.onComplete();
        }
      } catch (BulkheadFullException e) {
        seen.add(e.getMessage());
      }
      seen.add(bulkhead + " " + bulkhead.getBulkheadConfig() + " held " + held);
    }
    return seen;
  }

  @Test
  void callWaitsUpToMaxWaitAndAnyThreadMayRelease() throws Exception {
    Bulkhead patient = full(Duration.ofMinutes(1));
    CompletableFuture<String> call =
        CompletableFuture.supplyAsync(Bulkhead.decorateSupplier(patient, () -> "ran"));
    await().until(() -> limiter.stats().waiting() == 1);

    CompletableFuture.runAsync(patient::onComplete, task -> new Thread(task).start());

    assertThat(call.get()).isEqualTo("ran");
    assertThat(limiter.stats().inUse()).isEqualTo(1);
  }

  @Test
  void callIsRejectedWhenMaxWaitPasses() {
    assertThatThrownBy(full(Duration.ofMillis(5))::acquirePermission)
        .isInstanceOf(BulkheadFullException.class);
    assertThat(limiter.stats().waiting()).isZero();
  }

  @Test
  void fullQueueIsAFullBulkhead() {
    Bulkhead patient = full(Duration.ofMinutes(1));
    limiter.acquireAsync(1);

    assertThatThrownBy(patient::acquirePermission).isInstanceOf(BulkheadFullException.class);
  }

  @Test
  void interruptCancelsAndIsKept() {
    Thread.currentThread().interrupt();
    try {
      assertThat(bulkhead.tryAcquirePermission()).isFalse();
      assertThatThrownBy(bulkhead::acquirePermission)
          .isInstanceOf(AcquirePermissionCancelledException.class);
    } finally {
      assertThat(Thread.interrupted()).isTrue();
    }
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void releaseWithoutAcquireThrowsAndFreesNobodyElsesUnit() throws Exception {
    limiter.acquire(2);

    assertThatIllegalStateException()
        .isThrownBy(bulkhead::onComplete)
        .withMessage("orders: released more often than acquired");
    assertThat(bulkhead.tryAcquirePermission()).isFalse();
  }

  @Test
  void eventConsumerThatThrowsLeaksNoUnit() {
    bulkhead
        .getEventPublisher()
        .onCallPermitted(
            event -> {
              throw new ArithmeticException();
            });

    assertThatThrownBy(bulkhead::acquirePermission).isInstanceOf(ArithmeticException.class);
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void stageHoldsItsUnitUntilItEndsHoweverItEnds() {
    CompletableFuture<String> work = new CompletableFuture<>();
    CompletionStage<String> running = bulkhead.executeCompletionStage(() -> work);
    CompletionStage<String> broken =
        bulkhead.executeCompletionStage(
            () -> {
              throw new ArithmeticException();
            });

    assertThatThrownBy(broken.toCompletableFuture()::join)
        .hasCauseInstanceOf(ArithmeticException.class);
    running.toCompletableFuture().cancel(false);
    assertThat(limiter.stats().inUse()).isEqualTo(1);
    work.complete("done");
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void changingOnlyTheWaitSetsNoOverride() {
    bulkhead.changeConfig(
        BulkheadConfig.from(bulkhead.getBulkheadConfig())
            .maxWaitDuration(Duration.ofSeconds(3))
            .build());

    assertThat(bulkhead.getBulkheadConfig().getMaxWaitDuration()).hasSeconds(3);
    assertThat(limiter.status().isOverridden()).isFalse();
  }

  @Test
  void loweringBelowWhatIsHeldDoesNotWait() {
    Bulkhead busy = full(Duration.ZERO);

    busy.changeConfig(BulkheadConfig.custom().maxConcurrentCalls(1).build());

    assertThat(limiter.limit()).isEqualTo(1);
    assertThat(busy.getMetrics().getAvailableConcurrentCalls()).isZero();
  }

  @Test
  void limitersLimitReplacesTheConfiguredOneWithAWarning() {
    List<String> logged = new ArrayList<>();
    Logger log = Logger.getLogger(LimiterBulkhead.class.getName());
    log.setFilter(entry -> !logged.add(entry.getMessage()));
    try {
      LimiterBulkhead.of(limiter);
      Bulkhead tagged =
          LimiterBulkhead.of(
              limiter, BulkheadConfig.custom().maxConcurrentCalls(9).build(), Map.of("team", "a"));

      assertThat(tagged.getBulkheadConfig().getMaxConcurrentCalls()).isEqualTo(2);
      assertThat(tagged.getTags()).isEqualTo(Map.of("team", "a"));
      assertThat(logged)
          .containsExactly(
              "orders: the limiter's limit of 2 applies, not the bulkhead's maxConcurrentCalls of 9");
    } finally {
      log.setFilter(null);
    }
  }

  @Test
  void closedLimiterRejectsCallsAndKeepsItsMetrics() {
    bulkhead.acquirePermission();
    limiter.close();

    assertThat(bulkhead.tryAcquirePermission()).isFalse();
    assertThatIllegalStateException().isThrownBy(bulkhead::acquirePermission);
    bulkhead.onComplete();
    assertThat(bulkhead.getMetrics().getAvailableConcurrentCalls()).isEqualTo(2);
  }

  @Test
  void registryHandsOutTheReplacement() {
    BulkheadRegistry registry = BulkheadRegistry.ofDefaults();

    // example: bulkhead-registry
    BulkheadConfig config = registry.bulkhead(limiter.name()).getBulkheadConfig();
    registry.replace(limiter.name(), LimiterBulkhead.of(limiter, config));
    // end example

    assertThat(registry.bulkhead("orders").executeSupplier(() -> limiter.stats().inUse()))
        .isEqualTo(1);
  }

  private Bulkhead full(Duration maxWait) {
    Bulkhead full =
        LimiterBulkhead.of(limiter, BulkheadConfig.custom().maxWaitDuration(maxWait).build());
    full.acquirePermission();
    full.acquirePermission();
    return full;
  }
}
