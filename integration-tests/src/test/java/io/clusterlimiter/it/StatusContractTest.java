package io.clusterlimiter.it;

import static io.clusterlimiter.it.BackEnd.LOCAL;
import static io.clusterlimiter.it.BackEnd.ONE_MEMBER;
import static io.clusterlimiter.it.BackEnd.SEVERAL_MEMBERS;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Member;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.Revocation;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** What {@code status()} and {@code stats()} report. */
class StatusContractTest {
  @OnEveryBackEnd
  void newLimiterShowsItselfAndNothingElse(Caps caps) {
    Cap cap = caps.create(7);

    LimiterStatus status = cap.member(0).status();
    assertThat(status.name()).isEqualTo(cap.name());
    assertThat(status.limit()).isEqualTo(7);
    assertThat(status.isOverridden()).isFalse();
    assertThat(status.inUse()).isZero();
    assertThat(status.waiting()).isZero();
    assertThat(status.drainRate()).isZero();
    assertThat(status.graceRemaining()).isZero();
    assertThat(status.members()).hasSize(1);

    Member member = status.members().get(0);
    assertThat(List.of(member.id(), member.service(), member.host())).noneMatch(String::isBlank);
    assertThat(member.pid()).isEqualTo(ProcessHandle.current().pid());
    assertThat(member.configuredLimit()).isEqualTo(7);
    assertThat(member.leaseRemaining().isZero()).isEqualTo(caps.backEnd() == LOCAL);

    LimiterStats stats = cap.member(0).stats();
    assertThat(stats.limit()).isEqualTo(7);
    assertThat(stats.waitCount()).isZero();
    assertThat(stats.waitTime()).isZero();
    assertThat(stats.refusalCount()).isZero();
    assertThat(Revocation.values()).allMatch(reason -> stats.revocationCount(reason) == 0);
    assertThat(stats.isReachable()).isTrue();
    assertThat(stats.poorestRival()).isEmpty();
  }

  @OnEveryBackEnd
  void statusAddsUpHoldersAndWaitersOverAllMembers(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    try (Permit small = cap.member(0).acquire(3);
        Permit large = cap.member(1).acquire(7)) {
      List<CompletableFuture<Permit>> waiters =
          List.of(
              cap.member(0).acquireAsync(1),
              cap.member(1).acquireAsync(2),
              cap.member(1).acquireAsync(2));
      eventually(() -> assertThat(cap.member(2).status().waiting()).isEqualTo(3));

      LimiterStatus status = cap.member(2).status();
      waiters.forEach(waiter -> waiter.cancel(false));

      boolean several = caps.backEnd() == SEVERAL_MEMBERS;
      assertThat(status.inUse()).isEqualTo(10);
      assertThat(status.members())
          .extracting(member -> member.units() + " held, " + member.waiting() + " waiting")
          .isEqualTo(
              several
                  ? List.of("7 held, 2 waiting", "3 held, 1 waiting", "0 held, 0 waiting")
                  : List.of("10 held, 3 waiting"));
      assertThat(status.members()).extracting(Member::id).doesNotHaveDuplicates();
      assertThat(status.toString())
          .hasLineCount(1)
          .startsWith("limit 10, in use 10, 3 waiting; most held by ")
          .contains("pid " + ProcessHandle.current().pid())
          .endsWith(several ? ": 7" : ": 10");
    }
  }

  @OnEveryBackEnd
  void ownUnitsAreTheOpenPermitsAndSnapshotsStandStill(Caps caps) throws Exception {
    Limiter limiter = caps.create(100).member(0);
    limiter.acquire(20).close();
    Permit permit = limiter.acquire(2);

    LimiterStatus status = limiter.status();
    LimiterStats stats = limiter.stats();
    permit.close();
    limiter.setLimit(50);

    assertThat(status.inUse()).isEqualTo(2);
    assertThat(status.limit()).isEqualTo(100);
    assertThat(stats.inUse()).isEqualTo(2);
    assertThat(stats.limit()).isEqualTo(100);
    assertThat(limiter.status().inUse()).isZero();
    assertThat(limiter.status().members().get(0).configuredLimit()).isEqualTo(100);
    assertThat(limiter.stats().limit()).isEqualTo(50);
  }

  @OnEveryBackEnd
  void waitsAreCountedWhenTheyEndInAGrant(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();
    LimiterStats before = limiter.stats();
    long start = System.nanoTime();
    CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
    Duration atLeast = Duration.ofMillis(30);

    assertThat(limiter.tryAcquire(atLeast)).isEmpty();
    held.close();
    resultOf(waiter).close();

    assertThat(limiter.stats().waitCount()).isEqualTo(before.waitCount() + 1);
    assertThat(limiter.stats().waitTime().minus(before.waitTime()))
        .isBetween(atLeast, Duration.ofNanos(System.nanoTime() - start));
  }

  @OnEveryBackEnd
  void grantsMadeAtOnceAreNotCountedAsWaits(Caps caps) throws Exception {
    Limiter limiter = caps.create(100).member(0);

    for (int i = 0; i < 1000; i++) {
      limiter.acquire().close();
    }

    // A member does wait for Redis when it has no unit on hand.
    assertThat(limiter.stats().waitCount()).isLessThan(caps.backEnd() == LOCAL ? 1 : 10);
  }

  @OnEveryBackEnd
  void refusalsAreNoRoomNoRoomInTimeAndAFullQueue(Caps caps) throws Exception {
    Cap cap = caps.create(1, 1);
    Limiter limiter = cap.member(1);

    try (Permit held = cap.member(0).acquire()) {
      assertThat(limiter.tryAcquire()).isEmpty();
      assertThat(limiter.stats().refusalCount()).isEqualTo(1);

      assertThat(limiter.tryAcquire(Duration.ofMillis(5))).isEmpty();
      assertThat(limiter.stats().refusalCount()).isEqualTo(2);

      CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
      assertThatExceptionOfType(QueueFullException.class).isThrownBy(limiter::acquire);
      assertThat(limiter.stats().refusalCount()).isEqualTo(3);

      waiter.cancel(false);
      assertThat(limiter.stats().refusalCount()).as("after a cancel").isEqualTo(3);
    }
  }

  @OnEveryBackEnd
  void ownWaitersAreNoRivals(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    try (Permit held = cap.member(0).acquire()) {
      CompletableFuture<Permit> waiter = cap.member(0).acquireAsync(1);
      cap.awaitWaiting(1);

      assertThat(cap.member(0).stats().poorestRival()).isEmpty();
      waiter.cancel(false);
    }
  }

  @OnEveryBackEnd(except = {LOCAL, ONE_MEMBER})
  void poorestRivalIsTheWaitingMemberThatHoldsFewest(Caps caps) throws Exception {
    Cap cap = caps.create(9);
    Limiter rich = cap.member(0);
    Limiter middling = cap.member(1);
    Limiter poor = cap.member(2);

    try (Permit five = rich.acquire(5);
        Permit three = middling.acquire(3);
        Permit one = poor.acquire(1)) {
      CompletableFuture<Permit> middlingWaits = middling.acquireAsync(1);
      eventually(() -> assertThat(rich.stats().poorestRival()).hasValue(3));

      CompletableFuture<Permit> poorWaits = poor.acquireAsync(1);
      eventually(
          () -> {
            assertThat(rich.stats().poorestRival()).hasValue(1);
            assertThat(middling.stats().poorestRival()).hasValue(1);
            assertThat(poor.stats().poorestRival()).isEmpty();
          });

      poorWaits.cancel(false);
      middlingWaits.cancel(false);
      eventually(() -> assertThat(rich.stats().poorestRival()).isEmpty());
    }
  }
}
