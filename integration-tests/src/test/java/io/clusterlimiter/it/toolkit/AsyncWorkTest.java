package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.toolkit.AsyncWork;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.TimeoutException;
import java.util.function.Supplier;

class AsyncWorkTest extends WithThreads {
  private final CompletableFuture<String> stage = new CompletableFuture<>();
  private final CompletableFuture<Permit> started = new CompletableFuture<>();

  private CompletionStage<String> work(Permit permit) {
    started.complete(permit);
    return stage;
  }

  @OnEveryBackEnd
  void permitIsHeldUntilTheStageEndsAndFreeBeforeTheResultIsOut(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    CompletableFuture<String> seen =
        AsyncWork.call(cap.member(0), 3, this::work)
            .thenApply(result -> result + ", in use " + cap.member(0).stats().inUse());
    resultOf(started);
    assertThat(cap.member(1).tryAcquire()).isEmpty();

    stage.complete("done");

    assertThat(resultOf(seen)).isEqualTo("done, in use 0");
  }

  @OnEveryBackEnd
  void everyKindOfFailureIsReportedAndReleases(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    RuntimeException failure = new IllegalStateException("from the work");
    Supplier<CompletionStage<String>> throwing =
        () -> {
          throw failure;
        };

    assertThat(failureOf(AsyncWork.call(limiter, throwing))).isSameAs(failure);
    assertThat(failureOf(AsyncWork.call(limiter, () -> CompletableFuture.failedStage(failure))))
        .isSameAs(failure);
    assertThat(failureOf(AsyncWork.call(limiter, () -> null))).hasMessage("the work returned null");
    assertThat(failureOf(AsyncWork.call(limiter, 2, this::work)))
        .isInstanceOf(IllegalArgumentException.class);
    assertThat(limiter.stats().inUse()).isZero();
  }

  @OnEveryBackEnd
  void fallbackAfterATimeoutFindsThePermitFree(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    CompletableFuture<String> outcome = AsyncWork.call(limiter, () -> stage);
    CompletableFuture<String> fallback =
        outcome.exceptionally(e -> e.getClass().getSimpleName() + " " + limiter.stats().inUse());
    eventually(() -> assertThat(stage.getNumberOfDependents()).isPositive());

    outcome.orTimeout(50, MILLISECONDS);

    assertThat(resultOf(fallback)).isEqualTo("TimeoutException 0");
  }

  @OnEveryBackEnd
  void cancelOrTimeoutLeavesTheQueue(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    try (Permit held = cap.member(1).acquire()) {
      AsyncWork.call(cap.member(0), 1, this::work).cancel(false);
      assertThat(failureOf(AsyncWork.call(cap.member(0), 1, this::work).orTimeout(5, MILLISECONDS)))
          .isInstanceOf(TimeoutException.class);
      cap.awaitWaiting(0);
    }
    assertThat(started).isNotDone();
  }

  @OnEveryBackEnd
  void cancelReachesTheStageAndReleases(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    CompletableFuture<String> outcome = AsyncWork.call(limiter, 1, this::work);
    resultOf(started);

    outcome.cancel(true);

    eventually(() -> assertThat(limiter.stats().inUse()).isZero());
    assertThat(stage).isCancelled();
  }

  @OnEveryBackEnd
  void cancelledStageCancelsTheOutcome(Caps caps) {
    CompletableFuture<String> outcome = AsyncWork.call(caps.create(1).member(0), () -> stage);

    stage.cancel(false);

    eventually(() -> assertThat(outcome).isCancelled());
  }

  @OnEveryBackEnd
  void stageThatCannotBeCancelledKeepsThePermit(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    CompletableFuture<String> outcome =
        AsyncWork.call(
            limiter, 1, permit -> work(permit).toCompletableFuture().minimalCompletionStage());
    resultOf(started);

    outcome.cancel(true);

    assertThat(limiter.tryAcquire(Duration.ofMillis(20))).isEmpty();
    stage.complete("late");
  }

  @OnEveryBackEnd
  void revocationIsLeftToTheWork(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    CompletableFuture<String> running = AsyncWork.call(limiter, 1, this::work);
    Permit permit = resultOf(started);
    CompletableFuture<String> waiting = AsyncWork.call(limiter, () -> stage);

    limiter.close();

    assertThat(resultOf(permit.revoked())).isEqualTo(Revocation.LIMITER_CLOSED);
    assertThat(failureOf(waiting)).isInstanceOf(IllegalStateException.class);
    assertThat(limiter.stats().inUse()).isOne();
    stage.complete("wound down");
    assertThat(resultOf(running)).isEqualTo("wound down");
  }

  @OnEveryBackEnd
  void longChainOfInstantStagesDoesNotOverflowTheStack(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    List<CompletableFuture<String>> outcomes = new ArrayList<>();
    try (Permit held = limiter.acquire()) {
      for (int i = 0; i < 10_000; i++) {
        outcomes.add(AsyncWork.call(limiter, () -> CompletableFuture.completedStage("done")));
      }
    }

    for (CompletableFuture<String> outcome : outcomes) {
      assertThat(resultOf(outcome)).isEqualTo("done");
    }
  }

  @OnEveryBackEnd
  void cancelRacingTheGrantLosesNoUnit(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    for (int i = 0; i < 2000; i++) {
      Permit held = limiter.tryAcquire(PATIENCE).orElseThrow();
      CompletableFuture<String> outcome = AsyncWork.call(limiter, CompletableFuture::new);
      pool.execute(held::close);
      if (i % 2 == 0) {
        Thread.yield();
      }
      assertThat(outcome.cancel(true)).isTrue();
    }
  }
}
