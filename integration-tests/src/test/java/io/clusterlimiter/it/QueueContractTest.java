package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeoutException;
import java.util.stream.Stream;

/** Who waits, in what order, and what leaving the queue leaves behind. */
class QueueContractTest {
  @OnEveryBackEnd
  void releaseWakesAWaiter(Caps caps) throws Exception {
    Cap cap = caps.create(2);

    for (Style style : Style.values()) {
      Permit held = cap.member(0).acquire(2);
      CompletableFuture<Permit> waiter = style.acquire(cap.member(1), 2);
      cap.awaitWaiting(1);
      assertThat(waiter).as("%s", style).isNotDone();

      held.close();

      try (Permit permit = resultOf(waiter)) {
        assertThat(permit.weight()).isEqualTo(2);
        assertThat(permit.isValid()).isTrue();
      }
    }
  }

  @OnEveryBackEnd
  void callersOfOneLimiterAreServedInOrderWhateverTheirStyle(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Permit held = cap.member(0).acquire();
    List<CompletableFuture<Permit>> waiters = new ArrayList<>();
    for (int i = 0; i < 9; i++) {
      waiters.add(Style.values()[i % Style.values().length].acquire(cap.member(1), 1));
      cap.awaitWaiting(i + 1);
    }

    held.close();

    while (!waiters.isEmpty()) {
      try (Permit next = resultOf(waiters.remove(0))) {
        assertThat(waiters).noneMatch(CompletableFuture::isDone);
      }
    }
  }

  @OnEveryBackEnd
  void oneReleaseAdmitsAllWhoFit(Caps caps) throws Exception {
    Cap cap = caps.create(6);
    Permit held = cap.member(0).acquire(6);
    List<CompletableFuture<Permit>> waiters =
        List.of(
            cap.member(0).acquireAsync(1),
            cap.member(1).acquireAsync(2),
            cap.member(1).acquireAsync(1),
            cap.member(2).acquireAsync(2));
    cap.awaitWaiting(4);

    held.close();

    resultsOf(waiters).forEach(Permit::close);
  }

  @OnEveryBackEnd
  void nobodyPassesAHeavyWaiter(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Permit> heavy = limiter.acquireAsync(3);
    cap.awaitWaiting(1);

    assertThat(limiter.tryAcquire()).isEmpty();
    assertThat(limiter.tryAcquire(Duration.ZERO)).isEmpty();
    assertThat(cap.member(2).tryAcquire()).isEmpty();
    CompletableFuture<Permit> light = limiter.acquireAsync(1);
    cap.awaitWaiting(2);
    held.close();

    try (Permit permit = resultOf(heavy)) {
      assertThat(light).isNotDone();
    }
    resultOf(light).close();
  }

  @OnEveryBackEnd
  void cancelledHeadWakesThoseBehindIt(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    try (Permit held = cap.member(0).acquire()) {
      CompletableFuture<Permit> head = cap.member(1).acquireAsync(3);
      cap.awaitWaiting(1);
      List<CompletableFuture<Permit>> behind =
          List.of(cap.member(1).acquireAsync(1), cap.member(2).acquireAsync(1));

      assertThat(head.cancel(false)).isTrue();

      resultsOf(behind).forEach(Permit::close);
    }
  }

  @OnEveryBackEnd
  void interruptedHeadWakesThoseBehindIt(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Limiter limiter = cap.member(1);
    List<Callable<?>> waits =
        List.of(() -> limiter.acquire(3), () -> limiter.tryAcquire(3, PATIENCE));

    try (Permit held = cap.member(0).acquire()) {
      for (Callable<?> wait : waits) {
        Caller<?> head = Caller.start(wait);
        cap.awaitWaiting(1);
        CompletableFuture<Permit> behind = limiter.acquireAsync(2);

        head.thread().interrupt();

        assertThat(head.failure()).isInstanceOf(InterruptedException.class);
        resultOf(behind).close();
      }
    }
  }

  @OnEveryBackEnd
  void timedOutHeadWakesThoseBehindIt(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    try (Permit held = cap.member(0).acquire()) {
      CompletableFuture<Permit> head = cap.member(1).acquireAsync(3);
      CompletableFuture<Permit> behind = cap.member(1).acquireAsync(2);
      cap.awaitWaiting(2);

      assertThat(failureOf(head.orTimeout(1, MILLISECONDS))).isInstanceOf(TimeoutException.class);

      resultOf(behind).close();
    }
  }

  @OnEveryBackEnd
  void waiterThatLeavesFromTheMiddleKeepsTheOthersInOrder(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Permit held = cap.member(0).acquire();
    List<CompletableFuture<Permit>> waiters =
        Stream.generate(() -> cap.member(1).acquireAsync(1)).limit(5).toList();

    waiters.get(1).cancel(true);
    waiters.get(2).completeExceptionally(new IOException("the request was dropped"));
    waiters.get(4).completeOnTimeout(null, 1, MILLISECONDS);
    cap.awaitWaiting(2);
    held.close();

    resultOf(waiters.get(0)).close();
    resultOf(waiters.get(3)).close();
  }

  @OnEveryBackEnd
  void cancellingADerivedStageDoesNotLeaveTheQueue(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Permit> waiter = cap.member(1).acquireAsync(1);

    waiter.thenApply(Permit::weight).cancel(false);
    cap.awaitWaiting(1);
    held.close();

    try (Permit permit = resultOf(waiter)) {
      assertThat(waiter.cancel(false)).as("cancelled after the grant").isFalse();
      assertThat(permit.isValid()).isTrue();
    }
  }

  @OnEveryBackEnd
  void timedOutWaitersSwallowNothing(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter other = cap.member(1);
    Permit held = cap.member(0).acquire();
    List<Caller<Optional<Permit>>> waiters =
        Stream.generate(() -> Caller.start(() -> other.tryAcquire(Duration.ofMillis(20))))
            .limit(100)
            .toList();
    for (Caller<Optional<Permit>> waiter : waiters) {
      assertThat(waiter.result()).isEmpty();
    }
    cap.awaitWaiting(0);

    held.close();

    cap.member(0).tryAcquire().orElseThrow().close();
  }

  @OnEveryBackEnd
  void fullQueueRefusesAtOnceAndSaysSo(Caps caps) throws Exception {
    Cap cap = caps.create(1, 2);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Permit> first = limiter.acquireAsync(1);
    CompletableFuture<Permit> second = limiter.acquireAsync(1);

    for (Style style : Style.values()) {
      assertThat(failureOf(style.acquire(limiter, 1)))
          .isInstanceOf(QueueFullException.class)
          .hasMessageContainingAll(cap.name(), "2", "maxWaiters");
    }
    assertThat(limiter.tryAcquire()).as("a call that would not wait").isEmpty();

    first.cancel(false);
    CompletableFuture<Permit> third = limiter.acquireAsync(1);
    held.close();
    resultOf(second).close();
    resultOf(third).close();
  }

  @OnEveryBackEnd
  void heavyWaiterIsGrantedOnTheLastOfTheReleasesItNeeds(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Permit first = cap.member(0).acquire();
    Permit second = cap.member(1).acquire();
    CompletableFuture<Permit> heavy = cap.member(2).acquireAsync(2);
    cap.awaitWaiting(1);

    first.close();
    assertThatExceptionOfType(TimeoutException.class).isThrownBy(() -> heavy.get(50, MILLISECONDS));
    second.close();

    resultOf(heavy).close();
  }

  @OnEveryBackEnd
  void heavyWaitersThatEachNeedMoreThanHalfDoNotDeadlock(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    List<Permit> singles = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      singles.add(cap.member(i % 2).acquire());
    }
    List<CompletableFuture<Void>> heavy =
        List.of(
            cap.member(0).acquireAsync(3).thenAccept(Permit::close),
            cap.member(1).acquireAsync(3).thenAccept(Permit::close));
    cap.awaitWaiting(2);

    singles.forEach(Permit::close);

    assertThat(resultsOf(heavy)).hasSize(2);
  }

  @OnEveryBackEnd
  void heavyWaiterIsNotStarvedByAStreamOfLightWork(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    Limiter third = cap.member(2);

    try (Load load = new Load(Duration.ofMillis(1))) {
      load.add(cap.member(0), 8);
      load.add(cap.member(1), 8);
      for (int round = 0; round < 3; round++) {
        load.awaitMoreGrants(50);

        try (Permit all = resultOf(third.acquireAsync(4))) {
          assertThat(load.running()).isZero();
        }
      }
    }
  }

  private static <T> List<T> resultsOf(List<CompletableFuture<T>> futures)
      throws InterruptedException {
    List<T> results = new ArrayList<>();
    for (CompletableFuture<T> future : futures) {
      results.add(resultOf(future));
    }
    return results;
  }
}
