package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Callers that only try: what a refusal costs, when it is true, and what share they get. */
class TriesTest extends SimWorld {
  private static final long HOLD = 10 * MILLIS;
  private static final long TO_PRESS = 3 * Shortage.LASTING_NANOS;

  @RepeatedTest(5)
  void floodIsRefusedAtOnceAndWithoutCalls() {
    take(join(4), 4);
    SimJvm flooded = join(4);
    SimTraffic flood = SimTraffic.trying(clock, flooded, MILLIS, HOLD);
    clock.runFor(TO_PRESS);
    long calls = redis.calls();
    flood.startCounting();

    clock.runFor(SECOND);

    assertThat(flood.refused()).isGreaterThan(900);
    assertThat(redis.calls() - calls).isLessThanOrEqualTo(4);
    assertThat(flooded.tryAcquire(1, 0)).isCompletedWithValue(null);
  }

  @RepeatedTest(10)
  void refusalsEndOnePushAfterRedisHasRoom() {
    SimJvm holder = join(1);
    Permit permit = take(holder, 1);
    SimJvm flooded = join(1);
    SimTraffic flood = SimTraffic.trying(clock, flooded, MILLIS, HOLD);
    clock.runFor(TO_PRESS + clock.random.nextLong(SECOND));
    flood.stop();

    permit.close();
    assertThat(clock.runUntil(() -> redis.held(holder.id()) == 0, AT_ONCE)).isTrue();
    clock.runFor(flooded.wire().roundTrip() / 2);

    assertThat(flooded.tryAcquire(1, 0).getNow(null)).isNotNull();
  }

  @RepeatedTest(10)
  void memberThatHasGoneQuietClaimsNothingAndAsksAgain() {
    SimJvm holder = join(1);
    Permit permit = take(holder, 1);
    SimJvm flooded = join(1);
    SimTraffic flood = SimTraffic.trying(clock, flooded, MILLIS, HOLD);
    clock.runFor(TO_PRESS);
    assertThat(holder.limiter().stats().poorestRival()).hasValue(0);

    flood.stop();
    clock.runFor(Shortage.LASTING_NANOS + AT_ONCE);

    assertThat(holder.limiter().stats().poorestRival()).isEmpty();
    assertThat(flooded.tryAcquire(1, 0)).isNotDone();
    clock.runFor(AT_ONCE);
    permit.close();
    clock.runFor(AT_ONCE);
    assertThat(tryAcquire(flooded, 1)).isPresent();
  }

  @RepeatedTest(10)
  void fewRefusalsTakeNoUnitFromAnotherMember() {
    SimJvm holder = join(1);
    Permit permit = take(holder, 1);
    SimJvm other = join(1);
    for (int i = 0; i < 3; i++) {
      assertThat(tryAcquire(other, 1)).isEmpty();
    }
    clock.runFor(4 * other.wire().roundTrip());

    permit.close();

    assertThat(clock.runUntil(() -> redis.held(other.id()) > 0, SECOND)).isFalse();
  }

  @RepeatedTest(10)
  void firstTryGetsAUnitThatIsOnItsWayBack() {
    SimJvm holder = join(1);
    SimJvm other = join(1);
    holder.wire().setLatency(other.wire().roundTrip() / 5);
    Permit permit = take(holder, 1);
    clock.runFor(SECOND);

    CompletableFuture<Permit> attempt = other.tryAcquire(1, 0);
    assertThat(clock.runUntil(() -> holder.member().poorestRival().isPresent(), AT_ONCE)).isTrue();
    permit.close();
    clock.runFor(AT_ONCE);

    assertThat(attempt.getNow(null)).isNotNull();
  }

  @RepeatedTest(5)
  void floodOfHeavyTriesHoldsUpNoLightOne() {
    take(join(10), 6);
    SimJvm heavy = join(10);
    SimJvm light = join(10);
    for (long at = 0; at < 2 * SECOND; at += 5 * MILLIS) {
      heavy.after(at, () -> heavy.tryAcquire(5, 0));
    }
    clock.runFor(TO_PRESS);

    for (int i = 0; i < 4; i++) {
      assertThat(tryAcquire(light, 1)).isPresent();
    }
  }

  @RepeatedTest(10)
  void heavyTryThatLostItsPlaceToALightOneIsNotRefusedOnOldWord() {
    SimJvm holder = join(10);
    Permit six = take(holder, 6);
    SimJvm heavy = join(10);
    SimJvm light = join(10);
    Stream.of(holder, heavy, light).forEach(jvm -> jvm.wire().setLatency(MILLIS));
    clock.runFor(5 * SECOND);
    for (long at = 0; at < 40 * MILLIS; at += MILLIS) {
      heavy.after(at, () -> heavy.tryAcquire(5, 0));
    }
    clock.runFor(20 * MILLIS);
    take(light, 1);
    six.close();
    assertThat(clock.runUntil(() -> redis.held(holder.id()) == 0, AT_ONCE)).isTrue();

    CompletableFuture<Permit> attempt = heavy.tryAcquire(5, 0);
    clock.runFor(AT_ONCE);

    assertThat(heavy.limiter().stats().inUse()).as("after %s", attempt).isEqualTo(5);
  }

  @ParameterizedTest(name = "a limit of {0}, and {1} members that wait")
  @CsvSource({"1, 1", "4, 4", "4, 6"})
  void memberThatOnlyTriesGetsTurnsWhereThereAreMoreMembersThanUnits(int limit, int waiting) {
    for (int i = 0; i < waiting; i++) {
      SimTraffic.waiting(clock, join(limit), 8, HOLD);
    }
    SimTraffic tries = SimTraffic.trying(clock, join(limit), MILLIS, HOLD);
    clock.runFor(SECOND);
    tries.startCounting();

    clock.runFor(5 * SECOND);

    long equalShare = 5 * SECOND / HOLD * limit / (waiting + 1);
    assertThat((long) tries.served()).isGreaterThan(equalShare / 2);
  }

  @RepeatedTest(5)
  void silenceIsNotTakenForAFullLimiter() {
    take(join(1), 1);
    SimJvm flooded = join(1);
    SimTraffic.trying(clock, flooded, 5 * MILLIS, HOLD);
    clock.runFor(TO_PRESS + clock.random.nextLong(SECOND));

    flooded.wire().cut(LEASE);
    clock.runFor(SECOND * 85 / 100);
    CompletableFuture<Permit> attempt = flooded.tryAcquire(1, 0);
    clock.runFor(2 * SECOND);

    assertThatThrownBy(attempt::join).hasCauseInstanceOf(LimiterUnavailableException.class);
  }

  /** The tries would keep 20, 2 or half a unit in use, and an equal share is 4. */
  @ParameterizedTest(name = "a try every {0} ms, beside the old script: {2}")
  @CsvSource({"0.5, 300, false", "5, 160, false", "20, 35, false", "0.5, 300, true"})
  void memberThatOnlyTriesGetsItsShareBesideOneThatWaits(
      double gapMillis, int servedASecond, boolean old) {
    SimJvm batch = old ? startOld(config(8)) : start(config(8));
    SimJvm web = join(8);
    SimTraffic jobs = SimTraffic.waiting(clock, batch, 16, HOLD);
    clock.runFor(SECOND);
    SimTraffic tries = SimTraffic.trying(clock, web, (long) (gapMillis * MILLIS), HOLD);
    clock.runFor(SECOND);
    jobs.startCounting();
    tries.startCounting();

    clock.runFor(5 * SECOND);

    assertThat(tries.served() / 5).isGreaterThan(servedASecond);
    assertThat(jobs.served() / 5).isGreaterThan(350);
  }

  @RepeatedTest(5)
  void unitsFollowTheTriesAgainOnceAFloodHasPassed() {
    SimJvm busy = join(16);
    SimJvm other = join(16);
    SimTraffic first = SimTraffic.trying(clock, busy, MILLIS / 2, HOLD);
    SimTraffic second = SimTraffic.trying(clock, other, MILLIS / 2, HOLD);
    clock.runFor(SECOND);
    first.stop();
    second.stop();

    // Eight units, its share in the flood, would serve three quarters of these.
    SimTraffic tries = SimTraffic.trying(clock, busy, 5 * HOLD / 8, 5 * HOLD);
    SimTraffic.trying(clock, other, 2 * HOLD, HOLD);
    clock.runFor(SECOND);
    tries.startCounting();
    clock.runFor(5 * SECOND);

    assertThat(tries.refused()).isLessThan(tries.served() / 10);
  }
}
