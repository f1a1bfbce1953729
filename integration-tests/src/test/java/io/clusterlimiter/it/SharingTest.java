package io.clusterlimiter.it;

import static io.clusterlimiter.it.BackEnd.LOCAL;
import static io.clusterlimiter.it.BackEnd.ONE_MEMBER;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** How members share a cap: its limit, their shares, and what it costs Redis. All are counts. */
class SharingTest {
  private static final Duration HOLD = Duration.ofMillis(2);

  /** A server of this class's own, so that its count of script calls is these tests' alone. */
  @AutoClose private static final RedisServer REDIS = RedisServer.start();

  @RegisterExtension final Members members = new Members(() -> REDIS);

  @OnEveryBackEnd
  void witnessSeesTheLimitReachedAndNeverPassed(Caps caps) throws Exception {
    Cap cap = caps.create(8);
    Load load = new Load(HOLD);

    try (load) {
      for (int i = 0; i < 4; i++) {
        load.add(cap.member(i), 16);
      }
      load.awaitMoreGrants(4_000);
    }

    assertThat(load.peak()).isEqualTo(8);
  }

  @OnEveryBackEnd
  void mixedWeightsStayWithinTheLimitAndAllAreServed(Caps caps) throws Exception {
    Cap cap = caps.create(8);
    Load load = new Load(Duration.ofNanos(200_000));

    try (load) {
      List<AtomicLong> grants = new ArrayList<>();
      for (int weight : new int[] {1, 2, 3, 5, 8}) {
        grants.add(load.add(cap.member(weight % 3), 3, weight));
      }
      eventually(() -> assertThat(grants).allMatch(count -> count.get() >= 50));
    }

    assertThat(load.peak()).isEqualTo(8);
  }

  @OnEveryBackEnd(except = {LOCAL, ONE_MEMBER})
  void memberWithManyThreadsGetsNoMoreThanItsShare(Caps caps) throws Exception {
    Cap cap = caps.create(12);
    long[] grants;

    try (Load load = new Load(HOLD)) {
      List<AtomicLong> counts = new ArrayList<>();
      for (int threads : new int[] {200, 4, 4, 4}) {
        counts.add(load.add(cap.member(counts.size()), threads));
      }
      load.awaitMoreGrants(2_000);
      counts.forEach(count -> count.set(0));
      load.awaitMoreGrants(12_000);
      grants = counts.stream().mapToLong(AtomicLong::get).toArray();
    }

    double total = LongStream.of(grants).sum();
    List<Double> shares = LongStream.of(grants).mapToObj(count -> count / total).toList();
    assertThat(shares).allSatisfy(share -> assertThat(share).isBetween(0.20, 0.30));
  }

  @Test
  void memberThatOnlyTriesGetsItsShareAndIsRefusedWithFewCalls() throws Exception {
    Limiter batch = join(8);
    Limiter web = join(8);

    try (Load load = new Load(HOLD)) {
      load.add(batch, 16);
      load.awaitMoreGrants(100);
      AtomicLong served = load.addTrying(web, 16);
      load.awaitMoreGrants(2_000);
      served.set(0);
      long calls = REDIS.scriptCalls();
      long refusals = web.stats().refusalCount();
      load.awaitMoreGrants(6_000);

      assertThat(served.get()).isGreaterThan(6_000 * 35 / 100);
      assertThat(REDIS.scriptCalls() - calls)
          .isLessThan((web.stats().refusalCount() - refusals) / 10);
    }
  }

  @Test
  void memberThatKeepsItsPermitsGetsOneUnitBeyondItsShareAndNoMore() throws Exception {
    Limiter quick = join(8);
    Limiter slow = join(8);

    try (Load load = new Load(HOLD)) {
      load.add(quick, 32);
      load.awaitMoreGrants(100);
      List<CompletableFuture<Permit>> kept =
          Stream.generate(() -> slow.acquireAsync(1)).limit(8).toList();
      resultOf(kept.get(4));

      // Seconds of work, in which each of the quick member's units is offered several times.
      load.awaitMoreGrants(4_000);
      assertThat(slow.stats().inUse()).isEqualTo(5);
      kept.subList(5, 8).forEach(waiter -> waiter.cancel(false));
      kept.subList(0, 5).forEach(waiter -> waiter.join().close());
    }
  }

  @Test
  void withPlentyOfRoomFewerThanOneAcquireInAHundredCallsRedis() throws Exception {
    List<Limiter> four = Stream.generate(() -> join(1_000)).limit(4).toList();
    long callsBefore = REDIS.scriptCalls();
    List<AtomicLong> grants;

    try (Load load = new Load(HOLD)) {
      grants = four.stream().map(member -> load.add(member, 16)).toList();
      load.awaitMoreGrants(30_000);
    }

    long acquires = grants.stream().mapToLong(AtomicLong::get).sum();
    assertThat(REDIS.scriptCalls() - callsBefore).isPositive().isLessThan(acquires / 100);
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 8, 64, 1_000})
  void unitsOfMembersGoneQuietCanAllBeTakenWithoutOneRefusal(int limit) throws Exception {
    List<Limiter> three = Stream.generate(() -> join(limit)).limit(3).toList();
    Limiter taker = join(limit);
    try (Load load = new Load(HOLD)) {
      three.forEach(member -> load.add(member, 8));
      load.awaitMoreGrants(100);
    }
    // Scarce units are on their way back unasked, which MemberTest times. Members keep the rest.
    eventually(() -> assertThat(taker.status().inUse()).isLessThanOrEqualTo(limit / 2));

    List<Permit> taken = new ArrayList<>();
    while (taken.size() < limit) {
      Optional<Permit> permit = taker.tryAcquire();
      assertThat(permit).as("permit %d of %d", taken.size() + 1, limit).isPresent();
      taken.add(permit.get());
    }

    assertThat(taker.tryAcquire()).isEmpty();
    taken.forEach(Permit::close);
  }

  @Test
  void quietMemberReturnsIdleUnitsUnasked() throws Exception {
    Limiter quiet = join(1_000);
    Limiter observer = join(1_000);

    quiet.acquire(50).close();

    eventually(() -> assertThat(observer.status().inUse()).isZero());
  }

  // A waiter that never polls has no back-off to grow, however long it waits.
  @Test
  void waiterCallsRedisNoMoreUntilAReleaseElsewhereIsPushedToIt() throws Exception {
    Limiter holder = join(1);
    Limiter other = join(1);
    Permit held = holder.acquire();
    CompletableFuture<Permit> waiter = other.acquireAsync(1);
    eventually(() -> assertThat(holder.stats().poorestRival()).isPresent());

    eventually(
        () -> {
          long calls = REDIS.scriptCalls();
          assertThatExceptionOfType(TimeoutException.class)
              .isThrownBy(() -> waiter.get(2, SECONDS));
          assertThat(REDIS.scriptCalls()).isEqualTo(calls);
        });
    held.close();

    resultOf(waiter).close();
  }

  @Test
  void smallestConfiguredLimitAppliesWhileItsMemberLives() {
    Limiter large = join(10);
    Limiter small = join(4);

    assertThat(join(7).limit()).isEqualTo(4);
    eventually(() -> assertThat(large.limit()).isEqualTo(4));
    assertThat(large.status().isOverridden()).isFalse();
    assertThat(large.status().members())
        .extracting(LimiterStatus.Member::configuredLimit)
        .containsExactlyInAnyOrder(10, 4, 7);

    small.close();

    eventually(() -> assertThat(large.limit()).isEqualTo(7));
  }

  private Limiter join(int limit) {
    return members.join(limit, builder -> builder.lease(Caps.LONG_LEASE));
  }
}
