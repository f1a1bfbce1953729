package io.clusterlimiter.it;

import static io.clusterlimiter.it.BackEnd.LOCAL;
import static io.clusterlimiter.it.BackEnd.ONE_MEMBER;
import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.Stream;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;

/** Closing a limiter. */
class CloseContractTest {
  @OnEveryBackEnd
  void waitersFail(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    try (Permit held = cap.member(0).acquire()) {
      List<CompletableFuture<Permit>> waiters =
          Stream.of(Style.values()).map(style -> style.acquire(limiter, 1)).toList();
      cap.awaitWaiting(waiters.size());

      limiter.close();

      for (CompletableFuture<Permit> waiter : waiters) {
        assertThat(failureOf(waiter)).isInstanceOf(IllegalStateException.class);
      }
    }
  }

  @OnEveryBackEnd
  void openPermitsAreRevokedAndClosedOnesAreNot(Caps caps) throws Exception {
    Limiter limiter = caps.create(5).member(0);
    Permit closedFirst = limiter.acquire();
    CompletionStage<Revocation> never = closedFirst.revoked();
    closedFirst.close();
    Permit watched = limiter.acquire();
    CompletionStage<Revocation> revoked = watched.revoked();
    Permit unwatched = limiter.acquire(2);

    limiter.close();

    assertThat(watched.isValid()).isFalse();
    assertThat(unwatched.isValid()).isFalse();
    assertThat(resultOf(revoked)).isEqualTo(Revocation.LIMITER_CLOSED);
    assertThat(resultOf(unwatched.revoked())).isEqualTo(Revocation.LIMITER_CLOSED);
    assertThat(never.toCompletableFuture()).isNotDone();
    assertThat(closedFirst.revoked().toCompletableFuture()).isNotDone();
    assertThat(limiter.stats().inUse()).isEqualTo(3);
    assertThat(limiter.stats().revocationCount(Revocation.LIMITER_CLOSED)).isEqualTo(2);
    assertThat(limiter.stats().revocationCount(Revocation.LEASE_LOST)).isZero();
    watched.close();
    unwatched.close();
  }

  @OnEveryBackEnd
  void oneListenerCannotSpoilARevocationForAnother(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    try (Permit permit = limiter.acquire()) {
      permit.revoked().toCompletableFuture().cancel(false);
      permit.revoked().toCompletableFuture().complete(Revocation.DRAINED);
      assertThat(permit.isValid()).isTrue();

      limiter.close();

      assertThat(resultOf(permit.revoked())).isEqualTo(Revocation.LIMITER_CLOSED);
    }
  }

  @OnEveryBackEnd
  void laterCallsThrowExceptNameStatsAndClose(Caps caps) throws Exception {
    Cap cap = caps.create(5);
    Limiter limiter = cap.member(0);
    limiter.acquire().close();

    limiter.close();

    Map<String, ThrowingCallable> calls =
        Map.ofEntries(
            Map.entry("acquire", limiter::acquire),
            Map.entry("acquire too much", () -> limiter.acquire(6)),
            Map.entry("tryAcquire", limiter::tryAcquire),
            Map.entry("tryAcquire too much", () -> limiter.tryAcquire(6)),
            Map.entry("timed tryAcquire", () -> limiter.tryAcquire(PATIENCE)),
            Map.entry("acquireAsync", () -> limiter.acquireAsync(1)),
            Map.entry("call", () -> limiter.call(() -> "ran")),
            Map.entry("tryRun", () -> limiter.tryRun(() -> {})),
            Map.entry("limit", limiter::limit),
            Map.entry("setLimit", () -> limiter.setLimit(1)),
            Map.entry("clearLimit", limiter::clearLimit),
            Map.entry("setDrainRate", () -> limiter.setDrainRate(1)),
            Map.entry("status", limiter::status),
            Map.entry("onDemand", () -> limiter.onDemand(() -> {})));
    calls.forEach(
        (name, call) ->
            assertThatThrownBy(call, name)
                .isInstanceOf(IllegalStateException.class)
                .hasMessageContainingAll(cap.name(), "closed"));
    limiter.close();
    assertThat(limiter.name()).isEqualTo(cap.name());
    assertThat(limiter.stats().limit()).isEqualTo(5);
  }

  @OnEveryBackEnd
  void closeAmidTrafficLeavesNoCallerWaitingAndNoValidPermit(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Limiter limiter = cap.member(0);
    CountDownLatch busy = new CountDownLatch(500);
    AtomicBoolean closed = new AtomicBoolean();
    Callable<Void> work =
        () -> {
          while (true) {
            try (Permit permit = limiter.acquire()) {
              busy.countDown();
              assertThat(closed.get() && permit.isValid()).as("valid after close").isFalse();
            }
          }
        };
    List<Caller<Void>> callers = Stream.generate(() -> Caller.start(work)).limit(8).toList();
    busy.await();

    limiter.close();
    closed.set(true);

    for (Caller<Void> caller : callers) {
      assertThat(caller.failure()).isInstanceOf(IllegalStateException.class);
    }
  }

  @OnEveryBackEnd
  void limiterCanBeClosedFromItsOwnCallback(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Boolean> validAfterClose =
        limiter
            .acquireAsync(1)
            .thenApply(
                permit -> {
                  try (permit) {
                    limiter.close();
                    return permit.isValid();
                  }
                });

    held.close();

    assertThat(resultOf(validAfterClose)).isFalse();
  }

  @OnEveryBackEnd(except = {LOCAL, ONE_MEMBER})
  void idleUnitsReturnAtOnceAndOpenOnesAsTheyClose(Caps caps) throws Exception {
    Cap cap = caps.create(100);
    Limiter leaving = cap.member(0);
    Limiter staying = cap.member(1);
    Permit first = leaving.acquire(2);
    Permit second = leaving.acquire(3);
    leaving.acquire(10).close();

    leaving.close();

    assertThat(staying.status().inUse()).isEqualTo(5);
    try (Permit rest = staying.tryAcquire(95).orElseThrow()) {
      assertThat(staying.tryAcquire()).isEmpty();
      first.close();
      try (Permit firstAgain = resultOf(staying.acquireAsync(2))) {
        assertThat(staying.tryAcquire()).isEmpty();
        second.close();
        resultOf(staying.acquireAsync(3)).close();
      }
    }
    eventually(() -> assertThat(staying.status().members()).hasSize(1));
  }
}
