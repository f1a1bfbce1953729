package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.ServiceShares.Terms;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** How services share a limit, in simulated time. */
class ServicesTest extends SimWorld {
  private static final int NONE = Integer.MAX_VALUE;
  private static final long HOLD = 100 * MILLIS;
  private static final long HOUR = 3600 * SECOND;

  private SimJvm member(int limit, String service, Terms terms) {
    SimJvm jvm = start(config(limit, service, terms, 0));
    jvm.wire().setLatency(MILLIS / 4);
    return jvm;
  }

  private SimCallers busy(int limit, String service, Terms terms, int jvms, long hold) {
    SimCallers callers = new SimCallers(clock, hold);
    for (int i = 0; i < jvms; i++) {
      callers.at(member(limit, service, terms), 2 * limit);
    }
    return callers;
  }

  private void measure(long warmUp, long time, SimCallers... all) {
    clock.runFor(warmUp);
    Stream.of(all).forEach(SimCallers::startCounting);
    clock.runFor(time);
  }

  @ParameterizedTest(name = "limit {0}, holds of {1} and {2} ms")
  @CsvSource({
    "1,100,100",
    "2,100,100",
    "5,100,100",
    "8,100,100",
    "20,100,100",
    "40,200,200",
    "8,100,2000",
    "8,2000,100"
  })
  void oneJvmOfWeightThreeHoldsThreeQuartersBesideTen(int limit, long heavyHold, long lightHold) {
    SimCallers checkout = busy(limit, "checkout", new Terms(3, 0, NONE), 1, heavyHold * MILLIS);
    SimCallers reports = busy(limit, "reports", null, 10, lightHold * MILLIS);
    long hold = Math.max(heavyHold, lightHold) * MILLIS;

    measure(2 * SECOND + 3 * hold, Math.max(10 * hold, 200 * hold / limit), checkout, reports);

    double used = checkout.meanInUse() + reports.meanInUse();
    assertThat(checkout.meanInUse() / used).isCloseTo(0.75, within(0.05));
    assertThat(used / limit).isGreaterThan(0.95);
  }

  @Test
  void serviceThatIsAloneGetsEverything() {
    SimCallers checkout = busy(8, "checkout", new Terms(3, 0, NONE), 1, HOLD);
    SimCallers reports = busy(8, "reports", null, 3, HOLD);
    clock.runFor(3 * SECOND);

    checkout.stop();
    measure(SECOND, 2 * SECOND, reports);

    assertThat(reports.meanInUse()).isGreaterThan(0.95 * 8);
  }

  @Test
  void membersOfAServiceShareItsPartEqually() {
    busy(12, "checkout", new Terms(1, 0, NONE), 1, HOLD);
    SimCallers greedy = new SimCallers(clock, HOLD).at(member(12, "reports", null), 100);
    SimCallers modest = new SimCallers(clock, HOLD).at(member(12, "reports", null), 6);

    measure(3 * SECOND, 5 * SECOND, greedy, modest);

    assertThat(greedy.meanInUse()).isCloseTo(3, within(0.5));
    assertThat(modest.meanInUse()).isCloseTo(3, within(0.5));
  }

  @Test
  void partThatAServiceLeavesGoesToTheOthersByWeight() {
    SimCallers light = new SimCallers(clock, HOLD).at(member(14, "a", new Terms(9, 0, NONE)), 2);
    SimCallers two = busy(14, "b", new Terms(2, 0, NONE), 1, HOLD);
    SimCallers one = busy(14, "c", null, 2, HOLD);

    measure(3 * SECOND, 5 * SECOND, light, two, one);

    assertThat(light.meanInUse()).isGreaterThan(1.7);
    assertThat(two.meanInUse()).isCloseTo(8, within(0.6));
    assertThat(one.meanInUse()).isCloseTo(4, within(0.6));
  }

  @Test
  void membersThatDisagreeGetTheSmallestTerms() {
    SimCallers reports = busy(10, "reports", new Terms(1, 0, 6), 1, HOLD);
    SimJvm older = member(10, "reports", new Terms(1, 0, 3));

    measure(3 * SECOND, SECOND, reports);
    assertThat(reports.mostInUse()).isEqualTo(3);

    older.limiter().close();
    measure(AT_ONCE, SECOND, reports);
    assertThat(reports.mostInUse()).isEqualTo(6);
  }

  @RepeatedTest(5)
  void reserveIsOneRoundTripAwayAfterOthersHaveHeldAllForMinutes() {
    SimJvm checkout = join(config(10, "checkout", new Terms(1, 4, NONE), 0));
    SimCallers reports = busy(10, "reports", null, 2, HOUR);
    clock.runFor(180 * SECOND);
    assertThat(reports.mostInUse()).isEqualTo(6);

    CompletableFuture<Permit> waiter = checkout.limiter().acquireAsync(4);

    assertThat(clock.runUntil(waiter::isDone, checkout.wire().roundTrip() + 1)).isTrue();
  }

  @Test
  void reserveThatComesLateIsFilledAsOthersFinishAndGoesWithItsLastMember() {
    SimCallers reports = busy(10, "reports", null, 2, HOLD);
    clock.runFor(3 * SECOND);

    SimJvm checkout = member(10, "checkout", new Terms(1, 4, NONE));
    measure(SECOND, SECOND, reports);
    assertThat(reports.mostInUse()).isEqualTo(6);

    checkout.limiter().close();
    clock.runFor(AT_ONCE);
    assertThat(reports.mostInUse()).isEqualTo(10);
  }

  @Test
  void reservesThatExceedTheLimitShrinkInProportion() {
    SimJvm large = join(config(12, "large", new Terms(1, 12, NONE), 0));
    SimJvm small = join(config(12, "small", new Terms(1, 6, NONE), 0));

    SimCallers first = new SimCallers(clock, HOUR).at(small, 12);
    clock.runFor(SECOND);
    SimCallers second = new SimCallers(clock, HOUR).at(large, 12);
    clock.runFor(SECOND);

    assertThat(first.inUse()).isEqualTo(4);
    assertThat(second.inUse()).isEqualTo(8);
  }

  @RepeatedTest(3)
  void ceilingHoldsThroughARestartAndLeavesTheRestToOthers() {
    SimCallers reports = busy(10, "reports", new Terms(9, 0, 3), 3, HOLD);
    SimCallers mail = busy(10, "mail", null, 1, HOLD);
    measure(3 * SECOND, SECOND, reports, mail);

    restart(SECOND);
    reports.at(member(10, "reports", new Terms(9, 0, 3)), 5);
    clock.runFor(LEASE + 2 * SECOND);
    assertThat(reports.mostInUse()).isEqualTo(3);

    measure(0, SECOND, reports, mail);
    assertThat(reports.meanInUse()).isGreaterThan(2.7);
    assertThat(mail.meanInUse()).isGreaterThan(6.6);
  }

  @Test
  void unitsThatMoveDuringGraceDoNotFillTheCeilingOfACutOffMember() {
    SimJvm cutOff = join(config(10, "reports", new Terms(1, 0, 3), 0));
    Permit held = take(cutOff, 3);
    SimCallers reports = busy(10, "reports", new Terms(1, 0, 3), 1, HOLD);
    SimCallers mail = busy(10, "mail", null, 2, HOLD);
    clock.runFor(3 * SECOND);

    cutOff.wire().cut(LEASE);
    restart(SECOND / 10);
    measure(0, 4 * SECOND, reports, mail);

    assertThat(held.isValid()).isTrue();
    assertThat(reports.grants()).isZero();
    assertThat(mail.meanInUse()).isGreaterThan(5);
  }

  @Test
  void manyServicesThatWaitAtTheirCeilingsHoldUpNoOther() {
    SimJvm large = join(config(1_000, "large", null, 0));
    take(large, 100);
    for (int i = 0; i < 40; i++) {
      SimJvm small = member(1_000, "small" + i, new Terms(1, 0, 3));
      take(small, 2);
      small.limiter().acquireAsync(2);
    }
    clock.runFor(AT_ONCE);
    long calls = redis.calls();

    CompletableFuture<Permit> waiter = large.limiter().acquireAsync(200);
    clock.runFor(AT_ONCE);

    assertThat(waiter).isDone();
    assertThat(redis.calls() - calls).isLessThan(100);
  }

  @Test
  void refusalNamesTheBoundThatWasMet() {
    SimJvm checkout = join(config(10, "checkout", new Terms(1, 4, NONE), 0));
    SimJvm reports = join(config(10, "reports", new Terms(1, 0, 2), 0));
    SimJvm mail = join(config(10, "mail", null, 0));

    take(reports, 2);
    assertThat(tryAcquire(reports, 1)).isEmpty();
    assertThat(reports.limiter().stats().bound()).isEqualTo(Bound.CEILING);

    take(mail, 4);
    assertThat(tryAcquire(mail, 1)).isEmpty();
    assertThat(mail.limiter().stats().bound()).isEqualTo(Bound.RESERVE);

    take(checkout, 4);
    assertThat(tryAcquire(checkout, 1)).isEmpty();
    assertThat(checkout.limiter().stats().bound()).isEqualTo(Bound.LIMIT);
  }

  @Test
  void limiterIsSharedByMemberAgainOnceNobodyStatesTerms() {
    SimCallers one = busy(12, "one", null, 1, HOLD);
    SimCallers three = busy(12, "three", null, 3, HOLD);
    SimJvm stating = member(12, "other", Terms.DEFAULT);
    measure(3 * SECOND, 2 * SECOND, one, three);
    assertThat(one.meanInUse()).isCloseTo(6, within(0.6));

    stating.limiter().close();
    measure(SECOND, 2 * SECOND, one, three);
    assertThat(one.meanInUse()).isCloseTo(3, within(0.6));
  }
}
