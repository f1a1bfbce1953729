package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import io.netty.util.concurrent.FastThreadLocalThread;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;

/** Where users' callbacks run, and what a slow or broken one can and cannot hold up. */
class CallbackContractTest {
  @OnEveryBackEnd
  void callbacksRunOnDaemonThreadsThatAreNeitherTheCausesNorForIo(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    CompletableFuture<Thread> onDemand = new CompletableFuture<>();
    CompletableFuture<Thread> onGrant = new CompletableFuture<>();
    CompletableFuture<Thread> onRevocation = new CompletableFuture<>();
    CompletableFuture<Thread> onFailure = new CompletableFuture<>();
    Permit held = cap.member(0).acquire();
    limiter.onDemand(() -> onDemand.complete(Thread.currentThread()));
    CompletableFuture<Permit> granted = limiter.acquireAsync(1);
    granted.thenRun(() -> onGrant.complete(Thread.currentThread()));
    limiter.acquireAsync(1).whenComplete((permit, e) -> onFailure.complete(Thread.currentThread()));
    resultOf(onDemand);

    // A thread that waits on a future may run its callbacks, so this one waits only on the others.
    held.close();
    resultOf(onGrant);
    try (Permit permit = granted.join()) {
      permit.revoked().thenRun(() -> onRevocation.complete(Thread.currentThread()));
      limiter.close();
      resultOf(onRevocation);
    }

    for (CompletableFuture<Thread> callback : List.of(onDemand, onGrant, onRevocation, onFailure)) {
      Thread thread = resultOf(callback);
      assertThat(thread).isNotSameAs(Thread.currentThread()).matches(Thread::isDaemon, "a daemon");
      assertThat(thread).isNotInstanceOf(FastThreadLocalThread.class);
    }
  }

  @OnEveryBackEnd
  void blockedCallbacksHoldUpNeitherOtherCallsNorOtherCallbacks(Caps caps) throws Exception {
    int blocked = 20;
    Cap cap = caps.create(blocked + 1);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire(blocked + 1);
    Semaphore entered = new Semaphore(0);
    CompletableFuture<Void> gate = new CompletableFuture<>();
    for (int i = 0; i < blocked; i++) {
      limiter
          .acquireAsync(1)
          .thenAccept(
              permit -> {
                entered.release();
                gate.join();
                permit.close();
              });
    }
    CompletableFuture<Permit> last = limiter.acquireAsync(1);

    try {
      held.close();

      assertThat(entered.tryAcquire(blocked, PATIENCE.toSeconds(), SECONDS)).isTrue();
      resultOf(last).close();
      limiter.setLimit(50);
      limiter.tryAcquire(50 - blocked, PATIENCE).orElseThrow().close();
    } finally {
      gate.complete(null);
    }
  }

  @OnEveryBackEnd
  void crowdOfBlockedCallbacksTakesFewThreadsAndHoldsUpNothingElse(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    Limiter neighbour = caps.create(1).member(0);
    Permit held = limiter.acquire();
    CompletableFuture<Void> gate = new CompletableFuture<>();
    AtomicInteger entered = new AtomicInteger();
    for (int i = 0; i < 20_000; i++) {
      limiter.acquireAsync(1).whenComplete((permit, failure) -> block(entered, gate));
    }
    CompletionStage<?> revoked = held.revoked();

    try (held) {
      limiter.close();
      eventually(() -> assertThat(entered).hasValueGreaterThanOrEqualTo(128));

      resultOf(revoked);
      CompletableFuture<Void> demand = new CompletableFuture<>();
      neighbour.onDemand(() -> demand.complete(null));
      CompletableFuture<Permit> next;
      try (Permit first = neighbour.acquire()) {
        next = neighbour.acquireAsync(1);
        resultOf(demand);
      }
      resultOf(next).close();
      assertThat(entered).hasValue(128);
    } finally {
      gate.complete(null);
    }
    eventually(() -> assertThat(entered).hasValue(20_000));
  }

  @OnEveryBackEnd
  void blockedRevocationCallbacksTakeFewThreadsAndHoldUpNoOtherLimiters(Caps caps)
      throws Exception {
    Limiter limiter = caps.create(1_000).member(0);
    Limiter neighbour = caps.create(1).member(0);
    CompletableFuture<Void> gate = new CompletableFuture<>();
    AtomicInteger entered = new AtomicInteger();
    List<CompletableFuture<Permit>> permits =
        Stream.generate(() -> limiter.acquireAsync(1)).limit(1_000).toList();
    for (CompletableFuture<Permit> permit : permits) {
      resultOf(permit).revoked().thenRun(() -> block(entered, gate));
    }

    try (Permit other = neighbour.acquire()) {
      CompletionStage<?> revoked = other.revoked();
      limiter.close();
      eventually(() -> assertThat(entered).hasValueGreaterThanOrEqualTo(64));
      neighbour.close();

      resultOf(revoked);
      assertThat(entered).hasValue(64);
    } finally {
      gate.complete(null);
      permits.forEach(permit -> permit.join().close());
    }
    eventually(() -> assertThat(entered).hasValue(1_000));
  }

  @OnEveryBackEnd
  void callbacksThatTakeEveryThreadCanStillWaitForAPermit(Caps caps) throws Exception {
    Limiter limiter = caps.create(400).member(0);
    Permit all = limiter.acquire(400);
    AtomicInteger entered = new AtomicInteger();
    List<CompletableFuture<Void>> callers =
        Stream.generate(() -> limiter.acquireAsync(1))
            .limit(200)
            .map(
                waiter ->
                    waiter.thenAccept(
                        permit -> {
                          try (permit) {
                            entered.incrementAndGet();
                            limiter.acquireAsync(1).join().close();
                          }
                        }))
            .toList();

    try (all) {
      all.shrink(200);
      eventually(() -> assertThat(entered).hasValue(128));
    }

    resultOf(CompletableFuture.allOf(callers.toArray(CompletableFuture[]::new)));
  }

  private static void block(AtomicInteger entered, CompletableFuture<Void> gate) {
    entered.incrementAndGet();
    gate.join();
  }

  @OnEveryBackEnd
  void callbackMayWaitOnItsOwnLimiter(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(1);
    Permit held = cap.member(0).acquire();
    CompletableFuture<Integer> inUse =
        limiter
            .acquireAsync(1)
            .thenApply(
                first -> {
                  CompletableFuture<Permit> next = limiter.acquireAsync(1);
                  first.close();
                  try (Permit second = next.join()) {
                    return limiter.status().inUse();
                  }
                });

    held.close();

    assertThat(resultOf(inUse)).isOne();
  }

  @OnEveryBackEnd
  void longChainOfAsyncWaitersDoesNotGrowTheStack(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Permit held = cap.member(0).acquire();
    AtomicInteger deepest = new AtomicInteger();
    CompletableFuture<?>[] chain = new CompletableFuture<?>[5_000];
    for (int i = 0; i < chain.length; i++) {
      chain[i] =
          cap.member(1)
              .acquireAsync(1)
              .thenAccept(
                  permit -> {
                    deepest.accumulateAndGet(new Throwable().getStackTrace().length, Math::max);
                    permit.close();
                  });
    }

    held.close();

    resultOf(CompletableFuture.allOf(chain));
    assertThat(deepest).hasValueBetween(1, 50);
  }

  @OnEveryBackEnd
  void demandListenerHearsOfEachNewQueueUntilItsSubscriptionIsClosed(Caps caps) throws Exception {
    Cap cap = caps.create(2);
    Limiter holder = cap.member(0);
    Limiter asker = cap.member(1);
    AtomicInteger afterUnsubscribing = new AtomicInteger();
    Limiter.Subscription unsubscribed = holder.onDemand(afterUnsubscribing::incrementAndGet);
    unsubscribed.close();
    unsubscribed.close();
    AtomicReference<Permit> spare = new AtomicReference<>();
    AtomicBoolean wanted = new AtomicBoolean();
    holder.onDemand(
        () -> {
          if (wanted.get() && isInDemand(holder)) {
            spare.get().close();
          }
        });

    for (int round = 0; round < 5; round++) {
      wanted.set(false);
      spare.set(holder.acquire(2));
      cap.awaitWaiting(0);
      eventually(() -> assertThat(isInDemand(holder)).isFalse());
      wanted.set(true);

      asker.tryAcquire(PATIENCE).orElseThrow().close();
    }

    assertThat(afterUnsubscribing).hasValue(0);
  }

  @OnEveryBackEnd
  void runsOfOneDemandListenerNeverOverlapAndNoChangeIsMissed(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    AtomicInteger runs = new AtomicInteger();
    AtomicInteger others = new AtomicInteger();
    CompletableFuture<Void> gate = new CompletableFuture<>();

    try (Permit held = limiter.acquire()) {
      limiter.onDemand(
          () -> {
            runs.incrementAndGet();
            gate.join();
          });
      limiter.onDemand(others::incrementAndGet);
      for (int round = 0; round < 5; round++) {
        int heard = others.get();
        CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
        eventually(() -> assertThat(others).hasValueGreaterThan(heard));
        eventually(() -> assertThat(runs).hasPositiveValue());
        waiter.cancel(false);
      }
      assertThat(runs).hasValue(1);
    } finally {
      gate.complete(null);
    }

    eventually(() -> assertThat(runs).hasValueGreaterThan(1));
  }

  @OnEveryBackEnd
  void demandListenerThatThrowsIsCalledAgain(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    AtomicInteger runs = new AtomicInteger();

    try (Permit held = limiter.acquire()) {
      limiter.onDemand(
          () -> {
            switch (runs.incrementAndGet()) {
              case 1 -> throw new IllegalStateException("thrown on purpose by a test");
              case 2 -> throw new StackOverflowError("thrown on purpose by a test");
              default -> {}
            }
          });
      for (int round = 0; round < 3; round++) {
        int before = runs.get();
        CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
        eventually(() -> assertThat(runs).hasValueGreaterThan(before));
        waiter.cancel(false);
      }
    }
  }

  private static boolean isInDemand(Limiter limiter) {
    LimiterStats stats = limiter.stats();
    return stats.waiting() > 0 || stats.poorestRival().isPresent();
  }
}
