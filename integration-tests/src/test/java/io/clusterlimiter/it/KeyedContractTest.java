package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatNullPointerException;
import static org.assertj.core.api.Assertions.tuple;

import io.clusterlimiter.Bound;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Key;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.testkit.Slow;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** What a {@link KeyedLimiter} does, whatever stands behind it. */
class KeyedContractTest {
  private static final List<String> AWKWARD_KEYS =
      List.of(
          "",
          " ",
          "a",
          "A",
          "a ",
          "a b",
          "a%0020b",
          "=a",
          "? a",
          "k:a",
          "limiter",
          "*",
          "{a}",
          "\"\\",
          "\0",
          "\r\n",
          "\033[2J",
          "\u202ea",
          "é",
          "e\u0301",
          "\ud800",
          "\udc00",
          "?",
          "\ufffd",
          "😀".repeat(256),
          "x".repeat(256));

  private static void assertRefusedBy(Bound bound, Limiter view) throws InterruptedException {
    assertThat(view.tryAcquire()).isEmpty();
    assertThat(view.stats().bound()).isEqualTo(bound);
    assertThat(view.tryAcquire(Duration.ofMillis(20))).isEmpty();
    assertThat(view.stats().bound()).isEqualTo(bound);
  }

  @OnEveryBackEnd
  void permitCountsAgainstItsKeyAndTheWholeAndARefusalSaysWhich(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(3, 2);
    try (Permit first = cap.key(0, "a").acquire();
        Permit second = cap.key(1, "a").acquire()) {
      assertRefusedBy(Bound.KEY_LIMIT, cap.key(2, "a"));

      try (Permit third = cap.key(2, "b").acquire()) {
        assertRefusedBy(Bound.LIMIT, cap.key(0, "c"));
        assertThat(cap.member(0).tryAcquire()).isEmpty();
      }
    }
  }

  @OnEveryBackEnd
  void permitOfTheWholeCountsAgainstNoKey(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(4, 1);
    try (Permit plain = cap.member(0).acquire(3);
        Permit keyed = cap.key(1, "a").acquire()) {
      assertRefusedBy(Bound.LIMIT, cap.key(1, "b"));
    }
  }

  @OnEveryBackEnd
  void waitersOfOneKeyHoldNothingDelayNoOtherAndKeepTheirOrder(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(2, 1);
    Permit held = cap.key(0, "noisy").acquire();
    List<CompletableFuture<Permit>> waiters = ask(cap.key(1, "noisy"), 1_000);

    cap.key(1, "quiet").acquire().close();

    assertThat(cap.member(1).stats().waiting()).isEqualTo(1_000);
    for (CompletableFuture<Permit> waiter : waiters) {
      assertThat(waiter).isNotDone();
      held.close();
      held = resultOf(waiter);
    }
    held.close();
  }

  @OnEveryBackEnd
  void cancelledWaiterGivesBackItsKeyWhereverItWaited(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(1, 1);
    try (Permit whole = cap.member(0).acquire()) {
      CompletableFuture<Permit> forTheWhole = cap.key(1, "a").acquireAsync(1);
      CompletableFuture<Permit> forTheKey = cap.key(1, "a").acquireAsync(1);
      cap.awaitWaiting(2);

      assertThat(forTheKey.cancel(false)).isTrue();
      assertThat(forTheWhole.cancel(false)).isTrue();
    }
    assertThat(cap.key(2, "a").tryAcquire(PATIENCE)).hasValueSatisfying(Permit::close);
  }

  @OnEveryBackEnd
  void heavyCallerGetsAWholeKeyPastLightOnes(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 3);
    try (Load load = new Load(Duration.ofMillis(1))) {
      load.add(cap.key(0, "a"), 4);
      load.add(cap.key(1, "a"), 4);
      load.awaitMoreGrants(20);

      try (Permit all = cap.key(2, "a").acquire(3)) {
        assertThat(load.running()).isZero();
      }
    }
  }

  @OnEveryBackEnd
  void busyKeysStayWithinTheirLimitsAndTheWholes(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(5, 3);
    try (Load first = new Load(Duration.ofMillis(1));
        Load second = new Load(Duration.ofMillis(1))) {
      for (int member = 0; member < 3; member++) {
        first.add(cap.key(member, "a"), 3);
        first.addTrying(cap.key(member, "a"), 1);
        second.add(cap.key(member, "b"), 2, 2);
      }
      first.awaitMoreGrants(300);
      second.awaitMoreGrants(100);

      assertThat(first.peak()).isEqualTo(3);
      assertThat(second.peak()).isEqualTo(2);
    }
  }

  @OnEveryBackEnd
  void weightAboveTheKeysLimitFailsAtOnce(Caps caps) {
    Limiter view = caps.createPerKey(10, 2).key(0, "a");

    assertThatIllegalArgumentException()
        .isThrownBy(() -> view.acquire(3))
        .withMessageContaining("weight is 3; it must be at most the key's limit, 2");
  }

  @OnEveryBackEnd
  void keysOwnLimitAppliesEverywhereUntilItIsCleared(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 1);
    Permit first = cap.key(0, "a").acquire();
    CompletableFuture<Permit> second = cap.key(1, "a").acquireAsync(1);

    cap.key(2, "a").setLimit(2);

    resultOf(second);
    assertThat(cap.key(3, "a").limit()).as("at a member that joins later").isEqualTo(2);
    assertThat(cap.key(0, "a").status().isOverridden()).isTrue();
    assertThat(cap.key(0, "b").limit()).isOne();
    assertThat(cap.member(0).limit()).isEqualTo(10);

    cap.key(2, "a").clearLimit();

    assertThat(first.isValid()).isTrue();
    first.close();
    assertThat(cap.key(0, "a").tryAcquire()).isEmpty();
    second.join().close();
    assertThat(cap.key(0, "a").tryAcquire(PATIENCE)).hasValueSatisfying(Permit::close);
  }

  @OnEveryBackEnd
  void limitOfZeroPausesOneKey(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 1);
    cap.key(0, "a").setLimit(0);
    CompletableFuture<Permit> waiter = cap.key(1, "a").acquireAsync(1);

    assertRefusedBy(Bound.KEY_LIMIT, cap.key(1, "a"));
    cap.key(1, "b").acquire().close();
    assertThat(waiter).isNotDone();

    cap.key(0, "a").clearLimit();
    resultOf(waiter).close();
  }

  @OnEveryBackEnd
  void loweredLimitFailsAWaiterThatCanNoLongerFit(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 3);
    try (Permit held = cap.key(0, "a").acquire()) {
      CompletableFuture<Permit> heavy = cap.key(1, "a").acquireAsync(3);

      cap.key(0, "a").setLimit(2);

      assertThat(failureOf(heavy)).hasMessageContaining("at most the key's limit, 2");
    }
  }

  @OnEveryBackEnd
  void anyTextIsAKeyOfItsOwn(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(1_000, 1);
    List<Permit> permits = new ArrayList<>();
    for (String key : AWKWARD_KEYS) {
      assertThat(cap.key(0, key).tryAcquire()).as("the first").hasValueSatisfying(permits::add);
    }
    for (String key : AWKWARD_KEYS) {
      Limiter view = cap.key(1, key);
      assertThat(view.tryAcquire()).as("the second").isEmpty();
      view.setLimit(2);
      permits.add(view.acquire());

      LimiterStatus status = view.status();
      assertThat(status.busiestKeys()).extracting(Key::key).containsExactly(key);
      assertThat(status.inUse()).isEqualTo(2);
      assertThat(status.toString()).doesNotContainPattern("[\\p{Cc}\\p{Cf}\\p{Cs}]");
    }
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void nullOrOverlongKeyIsRefusedAtOnce(Caps caps) {
    KeyedLimiter limiter = caps.createPerKey(1, 1).keyed(0);

    assertThatNullPointerException()
        .isThrownBy(() -> limiter.forKey(null))
        .withMessageContaining("key is null");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> limiter.forKey("x".repeat(257)))
        .withMessageContaining("at 257 characters; it must be at most 256");
  }

  @OnEveryBackEnd
  void statusShowsTheTenBusiestKeys(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(100, 3);
    List<Permit> permits = new ArrayList<>();
    for (int i = 0; i < 12; i++) {
      permits.add(cap.key(i % 2, "small" + i).acquire());
    }
    permits.add(cap.key(0, "large").acquire(2));
    permits.add(cap.key(1, "large").acquire());
    CompletableFuture<Permit> waiter = cap.key(1, "large").acquireAsync(1);

    eventually(
        () ->
            assertThat(cap.member(2).status().busiestKeys())
                .hasSize(10)
                .extracting(Key::key, Key::units, Key::waiting, Key::limit)
                .startsWith(tuple("large", 3, 1, 3), tuple("small0", 1, 0, 3)));
    assertThat(cap.member(2).status().perKeyLimit()).hasValue(3);
    waiter.cancel(false);
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void closingAViewEndsOnlyWhatCameThroughIt(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 2);
    Limiter view = cap.key(0, "a");
    try (Permit own = view.acquire();
        Permit other = cap.key(0, "a").acquire()) {
      CompletableFuture<Permit> ownWaiter = view.acquireAsync(1);
      CompletableFuture<Permit> otherWaiter = cap.key(0, "a").acquireAsync(1);

      view.close();

      assertThat(failureOf(ownWaiter)).isInstanceOf(IllegalStateException.class);
      assertThat(resultOf(own.revoked())).isEqualTo(Revocation.LIMITER_CLOSED);
      assertThatIllegalStateException().isThrownBy(view::acquire);
      assertThat(other.isValid()).isTrue();
      assertThat(otherWaiter).isNotDone();
      own.close();
      resultOf(otherWaiter).close();
    }
  }

  @OnEveryBackEnd
  void closingTheLimiterEndsAllViewsAndAnOpenPermitStillCounts(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 1);
    Limiter view = cap.key(0, "a");
    Permit held = view.acquire();
    CompletableFuture<Permit> waiter = view.acquireAsync(1);
    cap.member(1);

    cap.keyed(0).close();

    assertThat(failureOf(waiter)).isInstanceOf(IllegalStateException.class);
    assertThat(held.isValid()).isFalse();
    assertThatIllegalStateException().isThrownBy(() -> cap.key(0, "b"));
    if (caps.backEnd() == BackEnd.SEVERAL_MEMBERS) {
      assertThat(cap.key(1, "a").tryAcquire()).isEmpty();
      held.close();
      assertThat(cap.key(1, "a").tryAcquire(PATIENCE)).hasValueSatisfying(Permit::close);
    }
    held.close();
  }

  @OnEveryBackEnd
  void oneKeysFullQueueDoesNotTurnAwayAKeyWithRoom(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(10, 1, 1);
    Permit held = cap.key(0, "a").acquire();
    CompletableFuture<Permit> waiter = cap.key(0, "a").acquireAsync(1);

    assertThat(failureOf(cap.key(0, "a").acquireAsync(1)))
        .isInstanceOf(QueueFullException.class)
        .hasMessageContaining("held back by the key's limit");
    cap.key(0, "b").acquire().close();

    held.close();
    resultOf(waiter).close();
  }

  @OnEveryBackEnd
  void burstBeyondTheQueuesBoundIsCutToItOnlyIfTheKeyHasNoRoom(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(100, 5, 2);
    Permit all = cap.key(0, "a").acquire(5);

    List<CompletableFuture<Permit>> refused = ask(cap.key(1, "a"), 5);
    for (CompletableFuture<Permit> future : refused.subList(2, 5)) {
      assertThat(failureOf(future)).isInstanceOf(QueueFullException.class);
    }
    all.close();
    resultOf(refused.get(0)).close();
    resultOf(refused.get(1)).close();

    cap.key(0, "b").acquire(5).close();
    for (CompletableFuture<Permit> future : ask(cap.key(1, "b"), 5)) {
      resultOf(future).close();
    }
  }

  private static List<CompletableFuture<Permit>> ask(Limiter view, int count) {
    return Stream.generate(() -> view.acquireAsync(1)).limit(count).toList();
  }

  @OnEveryBackEnd
  void holderOfManySmallUnitsOfAKeyIsNotStarved(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(100_000_000, 10_000_000);
    try (Permit large = cap.key(0, "bytes").acquire(100_000);
        Load load = new Load(Duration.ofMillis(1))) {
      load.add(cap.key(1, "bytes"), 2, 6_000_000);
      load.add(cap.key(2, "bytes"), 2, 6_000_000);
      load.awaitMoreGrants(100);

      resultOf(cap.key(0, "bytes").acquireAsync(1)).close();
    }
  }

  /** It would take Redis many seconds, so {@code LeasedKeysTest} hands it a full list instead. */
  @OnEveryBackEnd(except = {BackEnd.ONE_MEMBER, BackEnd.SEVERAL_MEMBERS})
  void tenThousandKeysCanHaveALimitOfTheirOwn(Caps caps) {
    Cap cap = caps.createPerKey(10, 1);
    IntStream.range(0, 10_000).forEach(i -> cap.key(0, "k" + i).setLimit(2));

    assertThatIllegalStateException()
        .isThrownBy(() -> cap.key(0, "further").setLimit(2))
        .withMessageContaining("the most is 10000");
    cap.key(0, "k0").setLimit(3);
    cap.key(0, "k1").clearLimit();
    cap.key(0, "further").setLimit(2);
  }

  @Slow
  @OnEveryBackEnd(except = BackEnd.SEVERAL_MEMBERS)
  void keyBeyondTheMostThatCanBeInUseIsRefused(Caps caps) throws Exception {
    Cap cap = caps.createPerKey(200_000, 2);
    List<CompletableFuture<Permit>> permits =
        IntStream.range(0, 100_000).mapToObj(i -> cap.key(0, "k" + i).acquireAsync(1)).toList();

    assertThat(failureOf(cap.key(0, "further").acquireAsync(1)))
        .isInstanceOf(QueueFullException.class)
        .hasMessageContaining("100000 keys are in use here");
    cap.key(0, "k0").acquire().close();

    for (CompletableFuture<Permit> permit : permits) {
      resultOf(permit).close();
    }
  }
}
