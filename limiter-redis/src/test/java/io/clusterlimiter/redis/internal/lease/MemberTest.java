package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Permit;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Moments too short to hit on a real clock, set up in the simulation's world. */
class MemberTest extends SimWorld {
  @RepeatedTest(20)
  void tryIsNotRefusedWhileItsGrantAwaitsTheReplicas() {
    Permit all = take(join(2), 2);
    SimJvm member = join(2);
    member.wire().waitForReplicas();
    CompletableFuture<Permit> waiter = member.limiter().acquireAsync(1);
    CompletableFuture<Permit> leaver = member.limiter().acquireAsync(1);
    clock.runFor(SECOND);

    all.close();
    // In some repetitions the news of the grant finds an older call in flight.
    member.after(clock.spread(MILLIS / 10, 20 * MILLIS), () -> ring(member));
    assertThat(clock.runUntil(() -> member.wire().untrustedGrants() > 0, SECOND)).isTrue();
    leaver.cancel(false);
    leaver.thenAccept(Permit::close); // That call may have brought the grant already.

    assertThat(tryAcquire(member, 1)).isPresent();
    assertThat(waiter).isCompleted();
  }

  @RepeatedTest(20)
  void tryIsNotRefusedWhileAUnitThatNobodyElseWantsIsOnItsWayToRedis() {
    SimJvm member = join(1);
    Permit permit = take(member, 1);
    CompletableFuture<Permit> leaver = member.limiter().acquireAsync(1);
    clock.runFor(SECOND);

    permit.close();
    if (clock.chance(0.5)) {
      long calls = redis.calls();
      clock.runUntil(() -> redis.calls() == calls + 2, SECOND);
    }
    assertThat(leaver.cancel(false)).as("the unit has had its slice, and is away").isTrue();

    assertThat(tryAcquire(member, 1)).isPresent();
  }

  @RepeatedTest(20)
  void releaseOnAFullLimiterCanBeTriedForElsewhereThreeRoundTripsLater() {
    SimJvm holder = join(1);
    SimJvm other = join(1);
    Permit permit = take(holder, 1);
    clock.runFor(SECOND);

    permit.close();
    clock.runFor(3 * holder.wire().roundTrip());

    assertThat(tryAcquire(other, 1)).isPresent();
  }

  @RepeatedTest(10)
  void briefShortageTakesNoUnitFromAMembersOwnWaiters() {
    SimJvm rich = join(4);
    SimJvm poor = join(4);
    Permit early = take(rich, 1);
    Permit late = take(rich, 1);
    clock.runFor(SECOND / 5);
    take(poor, 1);
    take(rich, 1);
    CompletableFuture<Permit> own = rich.limiter().acquireAsync(1);
    CompletableFuture<Permit> rival = poor.limiter().acquireAsync(1);
    CompletableFuture<Permit> ownNext = rich.limiter().acquireAsync(1);
    assertThat(clock.runUntil(() -> rich.member().poorestRival().isPresent(), AT_ONCE)).isTrue();

    rich.after(0, early::close);
    clock.runFor(SECOND / 5);
    assertThat(own).isDone();
    assertThat(rival).isNotDone();

    rich.after(0, late::close);
    clock.runFor(AT_ONCE);
    assertThat(rival).as("once the shortage has lasted").isDone();
    assertThat(ownNext).isNotDone();
  }

  @ParameterizedTest(name = "callers come back after {0} ms")
  @CsvSource({"0, true", "50, false"})
  void leftOverUnitIsKeptFromAWaiterOnlyForCallersThatComeSoon(int pauseMillis, boolean kept) {
    SimJvm holder = join(8);
    SimJvm other = join(8);
    take(other, 7);
    for (int i = 0; i < 30; i++) {
      take(holder, 1).close();
      clock.runFor(pauseMillis * MILLIS);
    }
    Permit permit = take(holder, 1);
    other.limiter().acquireAsync(1);
    clock.runFor(AT_ONCE);

    long calls = redis.calls();
    permit.close();
    clock.runFor(holder.wire().roundTrip() * 3 / 4);

    assertThat(redis.calls() - calls).isEqualTo(kept ? 0 : 1);
  }

  @Test
  void callThatTheLinkLosesCostsNoPermit() {
    SimJvm member = join(1);
    Permit permit = take(member, 1);

    member.wire().loseCalls(1);

    assertThat(clock.runUntil(() -> !member.limiter().stats().isReachable(), 2 * LEASE)).isFalse();
    assertThat(permit.isValid()).isTrue();
  }

  @Test
  void linkThatLosesEveryCallIsAnOutageUntilItWorksAgain() {
    SimJvm member = join(1);

    member.wire().loseCalls(Integer.MAX_VALUE);
    clock.runFor(2 * LEASE);
    assertThat(member.limiter().stats().isReachable()).isFalse();

    member.wire().loseCalls(0);
    take(member, 1);
    assertThat(member.limiter().stats().isReachable()).isTrue();
  }

  @Test
  void outageIsToldOfTwiceAMinuteOnlyUntilRedisHasBeenReached() {
    redis.restart(80 * SECOND, false);
    SimJvm member = join(1);
    assertThat(member.warnings()).isOne();
    clock.runFor(25 * SECOND);
    assertThat(member.warnings()).isOne();
    clock.runFor(10 * SECOND);
    assertThat(member.warnings()).isEqualTo(2);
    clock.runFor(50 * SECOND);
    assertThat(member.warnings()).isEqualTo(3);

    redis.restart(100 * SECOND, false);
    clock.runFor(100 * SECOND);

    assertThat(member.warnings()).isEqualTo(4);
  }

  @Test
  void limitThatOnlySeemsToFallDuringGraceStopsNoWork() {
    SimJvm small = join(2);
    SimJvm large = join(10);
    Permit permit = take(large, 2);
    join(10).kill(); // So that the grace is a long one.
    small.wire().cut(SECOND);
    redis.flush();
    large.member().onInterruption();
    assertThat(clock.runUntil(() -> large.limiter().limit() == 10, SECOND)).isTrue();
    assertThat(clock.runUntil(() -> large.limiter().limit() == 2, LEASE / 2)).isTrue();

    permit.close();

    assertThat(large.member().news().paused()).isTrue();
    assertThat(large.limiter().acquireAsync(2)).isCompleted();
  }

  @Test
  void allowanceUsedDuringARestartStopsNoWorkInTheGraceAfterIt() {
    SimJvm holder = join(4);
    SimJvm lenient = join(config(4, 1, NO_HOLD));
    Permit first = take(holder, 1);
    Permit rest = take(holder, 3);
    join(4).kill(); // So that the grace is a long one.
    redis.restart(2 * SECOND, false);
    List.of(holder, lenient).forEach(jvm -> jvm.wire().reset());
    take(lenient, 1);
    clock.runFor(3 * SECOND);

    first.close();
    clock.runFor(SECOND);
    rest.close();

    assertThat(holder.member().news().paused()).isTrue();
    assertThat(holder.limiter().acquireAsync(3)).isCompleted();
  }

  @RepeatedTest(10)
  void callThatFailsDuringARecallCausesNoRefusal() {
    SimJvm hoarder = join(10);
    SimJvm other = join(10);
    take(hoarder, 5).close();
    clock.runFor(SECOND / 10);
    hoarder.wire().failNextCallAfter(SECOND / 25);
    hoarder.member().onInterruption();

    assertThat(tryAcquire(other, 8)).isPresent();
  }

  @Test
  void memberThatRestsDoesNotPassOneThatHoldsLessThanItAsksFor() {
    SimJvm modest = join(10);
    take(modest, 1);
    SimJvm heavy = join(10);
    keepTaking(heavy, 9, SECOND / 5);
    keepTaking(heavy, 9, SECOND / 5);
    clock.runFor(SECOND);

    assertThat(take(modest, 1).isValid()).isTrue();
  }

  @Test
  void newcomerInheritsNoDebtFromMembersThatHaveLongTakenTurns() {
    take(join(10), 1);
    SimJvm veteran = join(10);
    SimJvm peer = join(10);
    for (SimJvm jvm : List.of(veteran, veteran, peer, peer)) {
      keepTaking(jvm, 9, SECOND);
    }
    clock.runFor(400 * SECOND);

    SimJvm newcomer = join(10);
    keepTaking(newcomer, 9, SECOND);
    keepTaking(newcomer, 9, SECOND);
    clock.runFor(3 * SECOND);

    assertThat(clock.runUntil(() -> veteran.limiter().stats().inUse() > 0, LEASE)).isTrue();
  }

  private static void keepTaking(SimJvm jvm, int weight, long hold) {
    jvm.limiter()
        .acquireAsync(weight)
        .thenAccept(
            permit ->
                jvm.after(
                    hold,
                    () -> {
                      permit.close();
                      keepTaking(jvm, weight, hold);
                    }));
  }

  /** Has the member call for a reason that says nothing about room. */
  private static void ring(SimJvm jvm) {
    List<CompletableFuture<Permit>> crowd =
        Stream.generate(() -> jvm.limiter().acquireAsync(1)).limit(3).toList();
    crowd.forEach(waiter -> waiter.cancel(false));
  }
}
