package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.toolkit.Gate;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;

class GateTest extends WithThreads {
  @OnEveryBackEnd
  void admitsUpToTheLimitAndAnyThreadMayUnlock(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Gate gate = Gate.of(cap.member(0));
    Gate other = Gate.of(cap.member(1));
    gate.lock();
    assertThat(gate.tryLock()).isTrue();
    assertThat(other.tryLock()).isFalse();
    assertThat(other.tryLock(5, MILLISECONDS)).isFalse();
    Future<?> locking = pool.submit(other::lock);
    cap.awaitWaiting(1);

    get(pool.submit(gate::unlock));

    get(locking);
    assertThat(List.of(gate.count(), other.count())).containsOnly(1);
    gate.unlock();
    other.unlock();
  }

  @OnEveryBackEnd
  void givingBackMoreThanItHoldsThrowsAndChangesNothing(Caps caps) throws Exception {
    Limiter limiter = caps.create(3).member(0);
    Gate gate = Gate.of(limiter);
    gate.add(2);

    assertThatThrownBy(Gate.of(limiter)::unlock).isInstanceOf(IllegalMonitorStateException.class);
    assertThatThrownBy(Gate.of(limiter)::done).isInstanceOf(IllegalMonitorStateException.class);
    assertThatThrownBy(() -> gate.add(-3)).hasMessageEndingWith("give back 3, the gate holds 2");
    assertThatThrownBy(() -> gate.add(Integer.MIN_VALUE))
        .isInstanceOf(IllegalMonitorStateException.class);

    assertThat(gate.count()).isEqualTo(2);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
    gate.add(-2);
  }

  @OnEveryBackEnd
  void addingBeyondTheCapacityThrowsAndChangesNothing(Caps caps) throws Exception {
    Limiter limiter = caps.create(3).member(0);
    Gate gate = Gate.of(limiter);

    assertThatThrownBy(() -> gate.add(4)).isInstanceOf(IllegalArgumentException.class);
    gate.add(0);

    assertThat(gate.count()).isZero();
    assertThat(limiter.stats().inUse()).isZero();
  }

  @OnEveryBackEnd
  void eachDoneFreesOneOfTheUnitsAddedTogether(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Gate gate = Gate.of(cap.member(0));
    gate.add(3);
    CompletableFuture<Permit> waiter = cap.member(1).acquireAsync(1);
    cap.awaitWaiting(1);

    gate.done();

    try (Permit freed = resultOf(waiter)) {
      assertThat(cap.member(1).tryAcquire()).isEmpty();
    }
    gate.add(-2);
  }

  @OnEveryBackEnd
  void negativeAddSpansEarlierAdds(Caps caps) throws Exception {
    Limiter limiter = caps.create(10).member(0);
    Gate gate = Gate.of(limiter);
    gate.add(2);
    gate.lock();
    gate.add(4);

    gate.add(-5);

    assertThat(gate.count()).isEqualTo(2);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
    gate.add(-2);
  }

  @OnEveryBackEnd
  void addsThatEachNeedMostOfTheLimitDoNotDeadlock(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    Overlap overlap = new Overlap();
    List<Future<?>> adders = new ArrayList<>();
    for (int i = 0; i < 3; i++) {
      Gate gate = Gate.of(cap.member(i));
      adders.add(
          pool.submit(
              () -> {
                for (int round = 0; round < 30; round++) {
                  gate.add(3);
                  overlap.pass();
                  gate.done();
                  gate.add(-2);
                }
                return null;
              }));
    }

    for (Future<?> adder : adders) {
      get(adder);
    }
    assertThat(overlap.peak()).isOne();
  }

  @OnEveryBackEnd
  void awaitEndsAtAZeroOfThisGateHoweverBrief(Caps caps) throws Exception {
    Limiter limiter = caps.create(5).member(0);
    Gate gate = Gate.of(limiter);
    try (Permit somebodyElse = limiter.acquire()) {
      assertThat(gate.await(Duration.ZERO)).isTrue();
      gate.lock();
      assertThat(gate.await(Duration.ofMillis(5))).isFalse();
      Future<Boolean> waiter = blockedIn(() -> gate.await(PATIENCE));

      gate.unlock();
      gate.lock();

      assertThat(get(waiter)).isTrue();
      gate.unlock();
    }
  }

  @OnEveryBackEnd
  void onlyPlainLockIgnoresAnInterrupt(Caps caps) {
    Gate gate = Gate.of(caps.create(2).member(0));

    Thread.currentThread().interrupt();
    gate.lock();

    assertThatThrownBy(gate::lockInterruptibly).isInstanceOf(InterruptedException.class);
    assertThat(gate.count()).isOne();
    gate.unlock();
  }

  @OnEveryBackEnd
  void unlockWorksAfterTheLimiterIsClosed(Caps caps) throws Exception {
    Limiter limiter = caps.create(3).member(0);
    Gate gate = Gate.of(limiter);
    gate.add(2);
    limiter.close();

    assertThatThrownBy(gate::lock).isInstanceOf(IllegalStateException.class);
    gate.unlock();
    gate.unlock();

    assertThat(gate.await(Duration.ZERO)).isTrue();
  }
}
