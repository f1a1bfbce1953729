package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeoutException;
import java.util.stream.Stream;

/** Changing the limit at run time. */
class LimitContractTest {
  @OnEveryBackEnd
  void negativeLimitIsRefusedAndChangesNothing(Caps caps) {
    Limiter limiter = caps.create(3).member(0);

    assertThatIllegalArgumentException()
        .isThrownBy(() -> limiter.setLimit(-1))
        .withMessageContainingAll("limit", "-1");

    assertThat(limiter.status().limit()).isEqualTo(3);
    assertThat(limiter.status().isOverridden()).isFalse();
  }

  @OnEveryBackEnd
  void overrideAppliesToEveryMemberUntilAnyOfThemClearsIt(Caps caps) {
    Cap cap = caps.create(3);
    Limiter early = cap.member(1);

    cap.member(0).setLimit(9);

    assertThat(cap.member(0).limit()).isEqualTo(9);
    assertThat(cap.member(2).limit()).as("on a member that joins later").isEqualTo(9);
    assertThat(early.status().limit()).isEqualTo(9);
    assertThat(early.status().isOverridden()).isTrue();
    eventually(() -> assertThat(early.limit()).isEqualTo(9));

    early.clearLimit();

    assertThat(early.limit()).isEqualTo(3);
    assertThat(cap.member(0).status().isOverridden()).isFalse();
    eventually(() -> assertThat(cap.member(0).limit()).isEqualTo(3));
  }

  @OnEveryBackEnd
  void overrideEqualToTheConfiguredLimitIsStillAnOverride(Caps caps) {
    Limiter limiter = caps.create(3).member(0);

    limiter.clearLimit();
    assertThat(limiter.status().isOverridden()).isFalse();
    limiter.setLimit(3);
    assertThat(limiter.status().isOverridden()).isTrue();
  }

  @OnEveryBackEnd
  void raiseAdmitsWaitersWithoutAnyRelease(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    List<Permit> permits = new ArrayList<>(List.of(cap.member(0).acquire()));
    List<CompletableFuture<Permit>> waiters = new ArrayList<>();
    for (Style style : Style.values()) {
      waiters.add(style.acquire(cap.member(1 + style.ordinal()), 1));
    }
    cap.awaitWaiting(waiters.size());

    cap.member(0).setLimit(1 + waiters.size());

    for (CompletableFuture<Permit> waiter : waiters) {
      permits.add(resultOf(waiter));
    }
    assertThat(cap.member(0).tryAcquire()).isEmpty();
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void afterALoweringHoldersGoOnAndNothingIsGrantedUntilUseIsBelowIt(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    Deque<Permit> held = new ArrayDeque<>();
    for (int i = 0; i < 4; i++) {
      held.add(cap.member(i % 2).acquire());
    }

    cap.setLimit(2);
    CompletableFuture<Permit> waiter = cap.member(0).acquireAsync(1);

    while (held.size() >= 2) {
      assertThatExceptionOfType(TimeoutException.class)
          .as("with %d held", held.size())
          .isThrownBy(() -> waiter.get(30, MILLISECONDS));
      assertThat(held).allMatch(Permit::isValid);
      held.remove().close();
    }
    resultOf(waiter).close();
    held.remove().close();
  }

  @OnEveryBackEnd
  void unitsKeptForReuseDoNotOutliveALowering(Caps caps) throws Exception {
    Cap cap = caps.create(100);
    cap.member(0).acquire(20).close();
    cap.member(1).acquire(20).close();

    cap.setLimit(1);

    try (Permit only = cap.member(1).acquire()) {
      assertThat(cap.member(0).tryAcquire()).isEmpty();
      assertThat(cap.member(1).tryAcquire()).isEmpty();
    }
  }

  @OnEveryBackEnd
  void unlimitedCanBeLoweredBecausePermitsWereCounted(Caps caps) throws Exception {
    Cap cap = caps.create(Limiter.UNLIMITED);
    try (Permit held = cap.member(0).acquire(1000)) {
      cap.setLimit(1001);

      try (Permit last = cap.member(1).acquire()) {
        assertThat(cap.member(0).tryAcquire()).isEmpty();
        cap.setLimit(Limiter.UNLIMITED);
        cap.member(1).tryAcquire(1_000_000).orElseThrow().close();
      }
    }
  }

  @OnEveryBackEnd
  void zeroPausesWaitersUntilARaiseWhileHoldersGoOn(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Permit> before = cap.member(1).acquireAsync(2);
    cap.awaitWaiting(1);

    cap.setLimit(0);
    List<CompletableFuture<Permit>> during =
        Stream.of(Style.values()).map(style -> style.acquire(cap.member(2), 1)).toList();
    cap.awaitWaiting(1 + during.size());
    assertThat(held.isValid()).isTrue();
    held.close();
    assertThat(cap.member(0).tryAcquire(Duration.ofMillis(30))).isEmpty();
    assertThat(before).isNotDone();
    assertThat(during).noneMatch(CompletableFuture::isDone);

    cap.member(0).setLimit(5);

    try (Permit first = resultOf(before)) {
      for (CompletableFuture<Permit> waiter : during) {
        resultOf(waiter).close();
      }
    }
  }

  @OnEveryBackEnd
  void clearingAPauseAdmitsWaiters(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    cap.setLimit(0);
    assertThat(cap.member(1).tryAcquire()).isEmpty();
    CompletableFuture<Permit> waiter = cap.member(1).acquireAsync(2);
    cap.awaitWaiting(1);

    cap.member(0).clearLimit();

    resultOf(waiter).close();
  }

  @OnEveryBackEnd
  void waitersMadeTooHeavyFailWhereverTheyStandAndTheRestGoOn(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire(4);
    CompletableFuture<Permit> head = limiter.acquireAsync(4);
    CompletableFuture<Permit> light = limiter.acquireAsync(2);
    Caller<Permit> blocking = Caller.start(() -> limiter.acquire(3));
    Caller<Optional<Permit>> timed = Caller.start(() -> limiter.tryAcquire(3, Duration.ofDays(1)));
    cap.awaitWaiting(4);

    cap.member(0).setLimit(2);

    assertThat(failureOf(head)).isInstanceOf(IllegalArgumentException.class);
    assertThat(blocking.failure()).isInstanceOf(IllegalArgumentException.class);
    assertThat(timed.result()).isEmpty();
    held.close();
    resultOf(light).close();
  }

  @OnEveryBackEnd
  void waiterFromAPauseFailsIfTheNewLimitIsBelowItsWeight(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    cap.setLimit(0);
    CompletableFuture<Permit> heavy = cap.member(1).acquireAsync(9);
    CompletableFuture<Permit> light = cap.member(1).acquireAsync(1);
    cap.awaitWaiting(2);

    cap.member(0).setLimit(2);

    assertThat(failureOf(heavy)).isInstanceOf(IllegalArgumentException.class);
    resultOf(light).close();
  }

  @OnEveryBackEnd
  void drainRateMustBeFiniteAndNotNegative(Caps caps) {
    Cap cap = caps.create(4);
    cap.member(0).setDrainRate(0.25);

    for (double rate : new double[] {-0.5, Double.NaN, Double.POSITIVE_INFINITY}) {
      assertThatIllegalArgumentException()
          .isThrownBy(() -> cap.member(0).setDrainRate(rate))
          .withMessageContaining(String.valueOf(rate));
    }

    assertThat(cap.member(1).status().drainRate()).isEqualTo(0.25);
    cap.member(1).setDrainRate(0);
    assertThat(cap.member(0).status().drainRate()).isZero();
  }

  @OnEveryBackEnd
  void revokedPermitCountsUntilItIsClosed(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Permit permit = cap.member(0).acquire();
    cap.member(1).setDrainRate(1000);
    cap.member(1).setLimit(0);

    assertThat(resultOf(permit.revoked())).isEqualTo(Revocation.DRAINED);
    cap.member(1).clearLimit();

    assertThat(permit.isValid()).isFalse();
    assertThat(cap.member(0).stats().inUse()).isOne();
    assertThat(cap.member(0).stats().revocationCount(Revocation.DRAINED)).isOne();
    assertThat(cap.member(1).status().inUse()).isOne();
    assertThat(cap.member(1).tryAcquire()).isEmpty();
    permit.close();
  }
}
