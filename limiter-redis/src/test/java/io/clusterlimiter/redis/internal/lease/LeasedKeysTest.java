package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.clusterlimiter.local.internal.SimTry;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** How members share keys, in simulated time. */
class LeasedKeysTest extends SimWorld {
  private static final long HOLD = 100 * MILLIS;

  private SimJvm keyed(int limit, int perKey) {
    return join(config(limit, "service", null, perKey));
  }

  private static List<CompletableFuture<Permit>> ask(SimJvm jvm, int keys) {
    return IntStream.range(0, keys).mapToObj(i -> jvm.limiter("k" + i).acquireAsync(1)).toList();
  }

  private List<Permit> hold(SimJvm jvm, int keys) {
    List<CompletableFuture<Permit>> waiters = ask(jvm, keys);
    clock.runFor(SECOND);
    assertThat(waiters).allMatch(CompletableFuture::isDone);
    return waiters.stream().map(CompletableFuture::join).toList();
  }

  @ParameterizedTest(name = "at the same member: {0}")
  @ValueSource(booleans = {true, false})
  void thousandWaitersOfOneKeyDoNotDelayAnother(boolean together) {
    SimJvm first = keyed(100, 5);
    SimJvm second = keyed(100, 5);
    SimCallers noisy = new SimCallers(clock, HOLD).at(first, "noisy", 1_000);
    clock.runFor(SECOND);

    SimCallers quiet =
        new SimCallers(clock, HOLD).pausing(SECOND).at(together ? first : second, "quiet", 2);
    clock.runFor(5 * SECOND);

    assertThat(noisy.mostInUse()).isEqualTo(5);
    assertThat(quiet.grants()).isGreaterThan(5);
    assertThat(quiet.longestWait()).isLessThan(HOLD / 2);
  }

  @RepeatedTest(3)
  void membersShareABusyKeyEquallyAndKeepItAtWork() {
    SimCallers greedy = new SimCallers(clock, HOLD).at(keyed(100, 6), "key", 200);
    SimCallers modest = new SimCallers(clock, HOLD).at(keyed(100, 6), "key", 6);
    clock.runFor(SECOND);

    greedy.startCounting();
    modest.startCounting();
    clock.runFor(5 * SECOND);

    assertThat(modest.meanInUse()).isCloseTo(3, within(0.5));
    assertThat(greedy.meanInUse() + modest.meanInUse()).isGreaterThan(0.95 * 6);
  }

  @Test
  void busyKeysShareAFullWholeAlikeHoweverManyWait() {
    SimJvm jvm = keyed(6, 5);
    SimCallers greedy = new SimCallers(clock, HOLD).at(jvm, "greedy", 1_000);
    SimCallers modest = new SimCallers(clock, HOLD).at(jvm, "modest", 5);

    clock.runFor(10 * SECOND);

    assertThat(modest.meanInUse()).isCloseTo(3, within(0.5));
    assertThat(greedy.meanInUse()).isCloseTo(3, within(0.5));
  }

  @RepeatedTest(3)
  void memberThatOnlyTriesGetsItsShareOfABusyKey() {
    SimCallers waiting = new SimCallers(clock, HOLD).at(keyed(100, 6), "key", 12);
    SimJvm trier = keyed(100, 6);
    List<Permit> granted = new ArrayList<>();
    for (int i = 0; i < 1_000; i++) {
      trier.after(
          i * 5 * MILLIS,
          () ->
              trier.whenGranted(
                  trier.tryAcquire("key", 1, 0),
                  permit -> {
                    granted.add(permit);
                    trier.after(HOLD, permit::close);
                  }));
    }

    clock.runFor(5 * SECOND + HOLD);
    assertThat(granted).as("of an equal share of 150").hasSizeBetween(120, 165);

    clock.runFor(SECOND / 2);
    assertThat(waiting.inUse()).isEqualTo(6);
    assertThat(trier.keysKept()).isZero();
  }

  @Test
  void waitingKeysShareFewCalls() {
    hold(keyed(2_000, 1), 1_000);
    SimJvm rival = keyed(2_000, 1);
    for (int i = 0; i < 1_000; i++) {
      String key = "k" + i;
      rival.after(i * 2 * MILLIS, () -> rival.limiter(key).acquireAsync(1));
    }
    clock.runFor(3 * SECOND);

    long calls = redis.calls();
    clock.runFor(60 * SECOND);

    assertThat(redis.calls() - calls).isLessThan(3 * 60);
  }

  @Test
  void oneKeysNewLimitCostsOtherKeysWaitersNotTheirPlaces() {
    SimJvm jvm = keyed(1, 1);
    Permit held = take(jvm, 1);
    List<CompletableFuture<Permit>> waiters = ask(jvm, 50);
    clock.runFor(SECOND);

    redis.run(toSetLimit("other", 3), false);
    clock.runFor(AT_ONCE);

    assertThat(jvm.limiter("other").limit()).isEqualTo(3);
    for (CompletableFuture<Permit> waiter : waiters) {
      held.close();
      assertThat(clock.runUntil(waiter::isDone, AT_ONCE)).isTrue();
      held = waiter.join();
    }
  }

  @Test
  void tenThousandKeysCanHaveALimitOfTheirOwn() {
    SimJvm jvm = keyed(10, 1);
    String list = IntStream.range(1, 10_000).mapToObj(i -> " =k" + i + " 2").collect(joining());
    String bringing = "{\"keyStamp\":1,\"keyLimits\":\"" + list + "\",";

    assertThat(redis.run(bringing + toSetLimit("last", 4).substring(1), false).known()).isTrue();
    assertThat(redis.run(toSetLimit("further", 5), false).result()).isEqualTo(Reply.Result.FULL);
    redis.run(toSetLimit("k1", 3), false);
    redis.run(toSetLimit("k2", Settings.NO_OVERRIDE), false);
    redis.run(toSetLimit("further", 5), false);
    clock.runFor(AT_ONCE);

    assertThat(Stream.of("k1", "k2", "k3", "last", "further").map(key -> jvm.limiter(key).limit()))
        .containsExactly(3, 1, 2, 4, 5);
  }

  private static String toSetLimit(String key, int limit) {
    return Request.setKeyLimit(MemberConfig.VISITOR, News.initial(1), null, key, limit)
        .toJson(0, 0, false);
  }

  @Test
  void refusalDuringGraceIsNotBlamedOnAKeyWithRoom() {
    SimJvm jvm = keyed(10, 5);
    keyed(10, 5).wire().cut(LEASE);
    restart(SECOND / 10);
    clock.runFor(2 * SECOND);
    Limiter view = jvm.limiter("key");

    CompletableFuture<Permit> attempt = SimTry.start((EngineLimiter) view, jvm, 1, 0);
    clock.runFor(SECOND);

    assertThat(attempt).isCompletedWithValue(null);
    assertThat(view.stats().bound()).isEqualTo(Bound.LIMIT);
  }

  @Test
  void heldKeysCostNoCallsAndReleasedOnesNoMemory() {
    SimJvm jvm = keyed(20_000, 1);
    List<Permit> permits = hold(jvm, 10_000);

    long calls = redis.calls();
    clock.runFor(10 * SECOND);
    assertThat(redis.calls() - calls).isLessThan(20);

    permits.forEach(Permit::close);
    clock.runFor(SECOND);
    assertThat(jvm.keysKept()).isZero();
    assertThat(redis.keysStored()).isZero();
  }

  @RepeatedTest(3)
  void moreKeysThanOneCallCarriesAreAllDeclaredAfterARestart() {
    SimJvm holder = keyed(2_000, 1);
    SimJvm rival = keyed(2_000, 1);
    List<Permit> permits = hold(holder, 700);
    List<CompletableFuture<Permit>> waiters = ask(rival, 700);

    restart(SECOND / 10);
    clock.runFor(LEASE + SECOND);

    assertThat(permits).allMatch(Permit::isValid);
    assertThat(waiters).noneMatch(CompletableFuture::isDone);
    permits.forEach(Permit::close);
    clock.runFor(SECOND);
    assertThat(waiters).allMatch(CompletableFuture::isDone);
  }

  @Test
  void keysOfACrashedMemberComeBackWithItsLeaseAndLeaveNothing() {
    SimJvm holder = keyed(2_000, 1);
    SimJvm survivor = keyed(2_000, 1);
    hold(holder, 700);
    CompletableFuture<Permit> waiter = survivor.limiter("k5").acquireAsync(1);

    holder.kill();
    clock.runUntil(waiter::isDone, LEASE + AT_ONCE);

    assertThat(waiter).isDone();
    waiter.join().close();
    clock.runFor(SECOND);
    assertThat(redis.keysStored()).isZero();
  }

  @Test
  void busyKeyWorksOnThroughAnOutageAndItsGrace() {
    SimCallers callers =
        new SimCallers(clock, HOLD).at(keyed(100, 6), "key", 9).at(keyed(100, 6), "key", 9);
    clock.runFor(SECOND);

    callers.startCounting();
    restart(4 * SECOND);
    clock.runFor(8 * SECOND);

    assertThat(callers.mostInUse()).isEqualTo(6);
    assertThat(callers.meanInUse()).isGreaterThan(4.5);
  }
}
