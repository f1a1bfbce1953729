package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatNullPointerException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.Permit;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CyclicBarrier;

/** Taking and returning permits while nobody queues. */
class AcquireContractTest {
  @OnEveryBackEnd
  void knowsItsNameAndLimit(Caps caps) {
    Cap cap = caps.create(7);

    assertThat(cap.member(1).name()).isEqualTo(cap.name());
    assertThat(cap.member(1).limit()).isEqualTo(7);
  }

  @OnEveryBackEnd
  void limitMustBePositiveAtConstruction(Caps caps) {
    for (int limit : new int[] {0, -1, Integer.MIN_VALUE}) {
      assertThatIllegalArgumentException()
          .isThrownBy(() -> caps.create(limit))
          .withMessageContainingAll("limit", String.valueOf(limit));
    }
  }

  @OnEveryBackEnd
  void everyWayToAcquireTakesItsWeight(Caps caps) throws Exception {
    Cap cap = caps.create(17);

    List<Permit> permits =
        List.of(
            cap.member(0).acquire(),
            cap.member(1).acquire(2),
            cap.member(2).tryAcquire(PATIENCE).orElseThrow(),
            cap.member(0).tryAcquire(3, PATIENCE).orElseThrow(),
            resultOf(cap.member(1).acquireAsync(4)),
            cap.member(2).tryAcquire().orElseThrow(),
            cap.member(0).tryAcquire(5).orElseThrow());

    assertThat(permits).extracting(Permit::weight).containsExactly(1, 2, 1, 3, 4, 1, 5);
    assertThat(permits).allMatch(Permit::isValid);
    assertThat(cap.member(1).tryAcquire()).isEmpty();
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void weightThatDoesNotFitTakesNothing(Caps caps) throws Exception {
    Cap cap = caps.create(5);

    try (Permit held = cap.member(0).acquire(3)) {
      assertThat(cap.member(1).tryAcquire(3)).isEmpty();
      assertThat(cap.member(1).tryAcquire(3, Duration.ofMillis(20))).isEmpty();

      cap.member(2).tryAcquire(2, PATIENCE).orElseThrow().close();
    }
  }

  @OnEveryBackEnd
  void futureWithADeadlineFailsOnlyWhenThereIsNoRoom(Caps caps) throws Exception {
    Cap cap = caps.create(5);
    Limiter limiter = cap.member(1);

    try (Permit held = resultOf(cap.member(0).acquireAsync(3, Duration.ZERO))) {
      for (int millis : new int[] {0, 20}) {
        assertThat(failureOf(limiter.acquireAsync(3, Duration.ofMillis(millis))))
            .isInstanceOf(NoPermitException.class)
            .hasMessageContaining(": no permit after " + millis + " ms, because of the limit");
      }
      assertThat(limiter.stats().refusalCount()).isEqualTo(2);

      resultOf(limiter.acquireAsync(2, Duration.ofNanos(1))).close();
    }
  }

  @OnEveryBackEnd
  void weightMustBePositive(Caps caps) {
    Limiter limiter = caps.create(5).member(0);

    for (int weight : new int[] {0, -1, Integer.MIN_VALUE}) {
      List<Callable<?>> calls =
          List.of(
              () -> limiter.acquire(weight),
              () -> limiter.tryAcquire(weight),
              () -> limiter.tryAcquire(weight, PATIENCE),
              () -> limiter.acquireAsync(weight),
              () -> limiter.acquireAsync(weight, PATIENCE));
      for (Callable<?> call : calls) {
        assertThatIllegalArgumentException()
            .isThrownBy(call::call)
            .withMessageContainingAll("weight", String.valueOf(weight));
      }
    }
  }

  @OnEveryBackEnd
  void weightAboveTheLimitIsTurnedAwayAtOnceAndBlocksNobody(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Limiter limiter = cap.member(0);

    for (int weight : new int[] {4, Integer.MAX_VALUE}) {
      assertThat(limiter.tryAcquire(weight)).isEmpty();
      assertThat(Caller.start(() -> limiter.tryAcquire(weight, Duration.ofDays(1))).result())
          .isEmpty();
      assertThat(Caller.start(() -> limiter.acquire(weight)).failure())
          .isInstanceOf(IllegalArgumentException.class)
          .hasMessageContainingAll(String.valueOf(weight), "3");
      assertThat(failureOf(limiter.acquireAsync(weight)))
          .isInstanceOf(IllegalArgumentException.class);
      assertThat(failureOf(limiter.acquireAsync(weight, Duration.ofDays(1))))
          .isInstanceOf(NoPermitException.class);
    }

    cap.member(1).tryAcquire(3).orElseThrow().close();
  }

  @OnEveryBackEnd
  void timedAcquireGivesUpNoSoonerThanAsked(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter other = cap.member(1);
    Duration maxWait = Duration.ofMillis(50);

    try (Permit held = cap.member(0).acquire()) {
      long start = System.nanoTime();
      assertThat(other.tryAcquire(maxWait)).isEmpty();
      assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThanOrEqualTo(maxWait);
    }
  }

  @OnEveryBackEnd
  void anyWaitSucceedsWhereThereIsRoom(Caps caps) throws Exception {
    List<Duration> waits =
        List.of(
            Duration.ofSeconds(Long.MIN_VALUE),
            Duration.ofMillis(-1),
            Duration.ZERO,
            Duration.ofNanos(1),
            Duration.ofSeconds(Long.MAX_VALUE));
    Cap cap = caps.create(waits.size());

    List<Permit> permits = new ArrayList<>();
    for (Duration wait : waits) {
      Optional<Permit> permit = cap.member(permits.size() % 2).tryAcquire(wait);
      assertThat(permit).as("waiting %s", wait).isPresent();
      permits.add(permit.get());
    }

    assertThat(cap.member(1).tryAcquire(Duration.ZERO)).isEmpty();
    assertThat(cap.member(1).tryAcquire(Duration.ofSeconds(Long.MIN_VALUE))).isEmpty();
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void interruptedThreadTakesNothingEvenWithRoom(Caps caps) throws Exception {
    Limiter limiter = caps.create(5).member(0);
    limiter.acquire().close();

    List<Callable<?>> calls =
        List.of(
            limiter::acquire,
            () -> limiter.acquire(2),
            () -> limiter.tryAcquire(PATIENCE),
            () -> limiter.tryAcquire(2, Duration.ZERO),
            () -> limiter.call(() -> "ran"));
    for (Callable<?> call : calls) {
      Thread.currentThread().interrupt();
      Throwable thrown = catchThrowable(call::call);

      assertThat(Thread.interrupted()).as("still interrupted").isFalse();
      assertThat(thrown).isInstanceOf(InterruptedException.class);
      assertThat(limiter.stats().inUse()).isZero();
    }
  }

  @OnEveryBackEnd
  void callsThatCannotThrowInterruptedExceptionWorkAndKeepTheFlag(Caps caps) throws Exception {
    Limiter limiter = caps.create(5).member(0);

    Caller<Boolean> caller =
        Caller.start(
            () -> {
              Thread.currentThread().interrupt();
              limiter.tryAcquire().orElseThrow().close();
              limiter.setLimit(6);
              assertThat(limiter.status().limit()).isEqualTo(6);
              limiter.close();
              return Thread.interrupted();
            });

    assertThat(caller.result()).isTrue();
  }

  @OnEveryBackEnd
  void permitReturnsItsUnitsOnceHoweverManyThreadsCloseIt(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Permit kept = cap.member(0).acquire(2);

    for (int round = 0; round < 20; round++) {
      Permit permit = cap.member(0).acquire();
      CyclicBarrier together = new CyclicBarrier(2);
      Caller<Boolean> rival =
          Caller.start(
              () -> {
                together.await();
                permit.close();
                return permit.isValid();
              });
      together.await();
      permit.close();
      assertThat(rival.result()).as("valid after close").isFalse();
      permit.close();
    }

    assertThat(cap.member(0).stats().inUse()).isEqualTo(2);
    assertThat(cap.member(1).tryAcquire(2)).isEmpty();
    kept.close();
  }

  @OnEveryBackEnd
  void shrinkGivesPartOfAPermitToWaitersAndCloseGivesTheRest(Caps caps) throws Exception {
    Cap cap = caps.create(5);
    Permit permit = cap.member(0).acquire(5);
    CompletableFuture<Permit> waiter = cap.member(1).acquireAsync(2);

    permit.shrink(2);

    try (Permit granted = resultOf(waiter)) {
      assertThat(permit.weight()).isEqualTo(3);
      assertThat(permit.isValid()).isTrue();
      assertThat(cap.member(1).tryAcquire()).isEmpty();
      permit.close();
      permit.shrink(1);
      try (Permit rest = cap.member(1).acquire(3)) {
        assertThat(cap.member(0).tryAcquire()).isEmpty();
      }
    }
  }

  @OnEveryBackEnd
  void shrinkMustGiveSomeAndKeepSome(Caps caps) throws Exception {
    try (Permit permit = caps.create(5).member(0).acquire(3)) {
      for (int units : new int[] {Integer.MIN_VALUE, 0, 3, 4}) {
        assertThatIllegalArgumentException()
            .isThrownBy(() -> permit.shrink(units))
            .withMessageContainingAll("units", String.valueOf(units));
      }

      assertThat(permit.weight()).isEqualTo(3);
    }
  }

  @OnEveryBackEnd
  void unlimitedCountsWithoutOverflow(Caps caps) throws Exception {
    Cap cap = caps.create(Limiter.UNLIMITED);

    try (Permit most = cap.member(0).acquire(Integer.MAX_VALUE - 1);
        Permit last = cap.member(1).acquire()) {
      assertThat(cap.member(0).tryAcquire()).isEmpty();
      assertThat(cap.member(1).tryAcquire(Integer.MAX_VALUE)).isEmpty();
      assertThat(cap.member(1).status().inUse()).isEqualTo(Integer.MAX_VALUE);
    }
    for (int turn = 0; turn < 6; turn++) {
      cap.member(turn % 2).tryAcquire(Integer.MAX_VALUE, PATIENCE).orElseThrow().close();
    }
  }

  @OnEveryBackEnd
  void callWaitsThenRunsOnTheCallersThreadUnderAPermit(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();

    Caller<Thread> caller =
        Caller.start(
            () ->
                limiter.call(
                    () -> {
                      assertThat(held.isValid()).as("earlier permit").isFalse();
                      assertThat(limiter.stats().inUse()).isOne();
                      return Thread.currentThread();
                    }));
    cap.awaitWaiting(1);
    held.close();

    assertThat(caller.result()).isSameAs(caller.thread());
  }

  @OnEveryBackEnd
  void workThatThrowsReleasesAndItsFailureComesThroughUnwrapped(Caps caps) {
    Limiter limiter = caps.create(1).member(0);
    IOException checked = new IOException();
    StackOverflowError error = new StackOverflowError();

    Callable<?> failing =
        () -> {
          throw checked;
        };
    Runnable crashing =
        () -> {
          throw error;
        };

    assertThatThrownBy(() -> limiter.call(failing)).isSameAs(checked);
    assertThatThrownBy(() -> limiter.tryRun(crashing)).isSameAs(error);
    assertThat(limiter.stats().inUse()).isZero();
  }

  @OnEveryBackEnd
  void tryRunRunsOnlyIfThereIsRoom(Caps caps) {
    Cap cap = caps.create(1);
    List<String> events = new ArrayList<>();

    boolean ran =
        cap.member(0)
            .tryRun(() -> events.add("inner " + cap.member(1).tryRun(() -> events.add("ran"))));

    assertThat(ran).isTrue();
    assertThat(events).containsExactly("inner false");
  }

  @OnEveryBackEnd
  void nullArgumentsAreRefusedEvenWithRoom(Caps caps) {
    Limiter limiter = caps.create(1).member(0);

    assertThatNullPointerException().isThrownBy(() -> limiter.call(null));
    assertThatNullPointerException().isThrownBy(() -> limiter.tryRun(null));
    assertThatNullPointerException().isThrownBy(() -> limiter.tryAcquire(null));
    assertThatNullPointerException().isThrownBy(() -> limiter.onDemand(null));
  }
}
