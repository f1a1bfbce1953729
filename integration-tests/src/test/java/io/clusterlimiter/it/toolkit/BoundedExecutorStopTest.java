package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.toolkit.BoundedExecutor;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;

/** Cancelling, timeouts, revocation and shutdown. */
class BoundedExecutorStopTest extends WithThreads {
  private final StubbornTask task = new StubbornTask();

  @OnEveryBackEnd
  void cancelInterruptsButThePermitOutlastsTheTask(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Future<?> future = BoundedExecutor.of(cap.member(0), pool).submit(task);
    task.awaitStart();

    assertThat(future.cancel(true)).isTrue();

    assertHeldUntilTheTaskEnds(cap);
    assertThat(future).isCancelled();
  }

  @OnEveryBackEnd
  void cancelledTaskLeavesTheQueueAndTheOthersKeepTheirOrder(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    List<String> ran = new CopyOnWriteArrayList<>();
    try (BoundedExecutor executor = BoundedExecutor.of(cap.member(0), pool);
        Permit held = cap.member(1).acquire()) {
      Future<?> first = executor.submit(() -> ran.add("first"));
      executor.submit(() -> ran.add("second"));
      executor.submit(() -> ran.add("third"));

      first.cancel(false);

      cap.awaitWaiting(2);
    }
    assertThat(ran).containsExactly("second", "third");
  }

  @OnEveryBackEnd
  void cancelFreesThePermitOfATaskThatWaitsForAThread(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    HandCranked threads = new HandCranked();
    Future<?> future = BoundedExecutor.of(limiter, threads).submit(task);
    threads.awaitTasks(1);

    future.cancel(false);

    assertThat(limiter.stats().inUse()).isZero();
    threads.runNewest();
    assertThat(task.hasStarted()).isFalse();
  }

  @OnEveryBackEnd
  void timeoutCoversWaiting(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    try (BoundedExecutor queueing = BoundedExecutor.of(cap.member(0), pool);
        BoundedExecutor blocking =
            BoundedExecutor.builder(cap.member(0), pool).blockWhenFull().build();
        Permit held = cap.member(1).acquire()) {
      for (BoundedExecutor executor : List.of(queueing, blocking)) {
        assertThat(causeOf(executor.submitWithin(Duration.ofMillis(20), task)))
            .isInstanceOf(TimeoutException.class)
            .hasMessageStartingWith(cap.name() + ": the task did not end within");
      }
      cap.awaitWaiting(0);
    }
    assertThat(task.hasStarted()).isFalse();
  }

  @OnEveryBackEnd
  void timeoutCoversRunning(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.of(cap.member(0), pool);

    // On a busy machine a short timeout can pass before the task has a thread.
    for (int millis = 50; !task.hasStarted(); millis *= 2) {
      assertThat(causeOf(executor.submitWithin(Duration.ofMillis(millis), task)))
          .isInstanceOf(TimeoutException.class);
    }

    assertHeldUntilTheTaskEnds(cap);
  }

  @OnEveryBackEnd
  void timeoutStillInterruptsATaskThatWasCancelledGently(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Future<?> future =
        BoundedExecutor.of(cap.member(0), pool).submitWithin(Duration.ofSeconds(2), task);
    task.awaitStart();

    future.cancel(false);

    assertHeldUntilTheTaskEnds(cap);
  }

  @OnEveryBackEnd
  void blockingInvokeAnyReturnsASuccessThoughItsOtherTasksCannotStart(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(0);
    BoundedExecutor executor = BoundedExecutor.builder(limiter, pool).blockWhenFull().build();
    Future<String> any =
        blockedIn(() -> executor.invokeAny(List.of(Executors.callable(task, "first"), () -> "b")));
    task.awaitStart();
    eventually(() -> assertThat(limiter.stats().waiting()).isOne());
    cap.setLimit(0);

    task.end();

    assertThat(get(any)).isEqualTo("first");
  }

  @OnEveryBackEnd
  void timeoutsAtTheExtremesWork(Caps caps) throws Exception {
    try (BoundedExecutor executor = BoundedExecutor.of(caps.create(1).member(0), pool)) {
      assertThat(causeOf(executor.submitWithin(Duration.ZERO, task)))
          .isInstanceOf(TimeoutException.class);
      assertThat(get(executor.submitWithin(Duration.ofSeconds(Long.MAX_VALUE), () -> 7)))
          .isEqualTo(7);
    }
    assertThat(task.hasStarted()).isFalse();
  }

  @OnEveryBackEnd
  void revocationInterruptsButThePermitOutlastsTheTask(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Future<String> future = BoundedExecutor.of(cap.member(1), pool).submit(task, "its own result");
    task.awaitStart();

    cap.member(0).setDrainRate(1000);
    cap.setLimit(0);

    task.awaitInterrupt();
    assertThat(cap.member(1).stats().inUse()).isOne();
    task.end();
    assertThat(get(future)).isEqualTo("its own result");
  }

  @OnEveryBackEnd
  void taskWhosePermitIsRevokedBeforeItStartsWaitsForAnother(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Limiter limiter = cap.member(0);
    HandCranked threads = new HandCranked();
    Future<String> future = BoundedExecutor.of(limiter, threads).submit(() -> "ran");
    threads.awaitTasks(1);
    limiter.setDrainRate(1000);
    cap.setLimit(0);
    eventually(() -> assertThat(limiter.stats().revocationCount(Revocation.DRAINED)).isOne());

    threads.runNewest();
    assertThat(future).isNotDone();
    assertThat(limiter.stats().inUse()).isZero();
    cap.setLimit(1);
    threads.runNewest();

    assertThat(get(future)).isEqualTo("ran");
  }

  @OnEveryBackEnd
  void closingTheLimiterInterruptsTheRunningAndFailsTheWaiting(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    BoundedExecutor executor = BoundedExecutor.of(limiter, pool);
    CompletableFuture<Void> started = new CompletableFuture<>();
    Future<?> running =
        executor.submit(
            () -> {
              started.complete(null);
              return new LinkedBlockingQueue<>().take();
            });
    Future<?> waiting = executor.submit(task);
    Future<String> any = blockedIn(() -> executor.invokeAny(List.of(() -> "ran")));
    resultOf(started);
    eventually(() -> assertThat(limiter.stats().waiting()).isEqualTo(2));

    limiter.close();

    assertThat(causeOf(running))
        .isInstanceOf(InterruptedException.class)
        .hasStackTraceContaining("revoked: LIMITER_CLOSED");
    assertThat(causeOf(waiting))
        .isInstanceOf(RejectedExecutionException.class)
        .hasCauseInstanceOf(IllegalStateException.class);
    assertThat(causeOf(any)).hasCauseInstanceOf(RejectedExecutionException.class);
    assertThatThrownBy(() -> executor.execute(task))
        .isInstanceOf(RejectedExecutionException.class)
        .hasCauseInstanceOf(IllegalStateException.class);
    executor.close();
  }

  @OnEveryBackEnd
  void interruptDoesNotOutliveItsTask(Caps caps) throws Exception {
    HandCranked threads = new HandCranked();
    AtomicReference<Future<?>> self = new AtomicReference<>();
    AtomicBoolean sawInterrupt = new AtomicBoolean();
    Runnable cancelsItself =
        () -> {
          self.get().cancel(true);
          sawInterrupt.set(Thread.currentThread().isInterrupted());
        };
    self.set(BoundedExecutor.of(caps.create(1).member(0), threads).submit(cancelsItself));

    threads.runNewest();

    assertThat(Thread.interrupted()).isFalse();
    assertThat(sawInterrupt).isTrue();
  }

  @OnEveryBackEnd
  void shutdownRunsWhatWasAcceptedAndLeavesTheRestOpen(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    BoundedExecutor executor = BoundedExecutor.of(limiter, pool);
    executor.execute(task);
    Future<String> queued = executor.submit(() -> "ran");

    executor.shutdown();

    assertThatThrownBy(() -> executor.execute(task)).isInstanceOf(RejectedExecutionException.class);
    assertThat(executor.awaitTermination(5, MILLISECONDS)).isFalse();
    task.end();
    assertThat(executor.awaitTermination(PATIENCE.toSeconds(), SECONDS)).isTrue();
    assertThat(queued.get(0, SECONDS)).isEqualTo("ran");
    assertThat(task.wasInterrupted()).isFalse();
    assertThat(get(pool.submit(() -> limiter.call(() -> "open")))).isEqualTo("open");
  }

  @OnEveryBackEnd
  void shutdownRejectsABlockedSubmitter(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.builder(cap.member(0), pool).blockWhenFull().build();
    try (Permit held = cap.member(1).acquire()) {
      Future<?> submitter = blockedIn(() -> executor.submit(task));

      executor.shutdown();

      assertThat(causeOf(submitter)).isInstanceOf(RejectedExecutionException.class);
      assertThat(executor.isTerminated()).isTrue();
    }
  }

  @OnEveryBackEnd
  void shutdownNowInterruptsAndHandsBackWhatNeverStarted(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.of(cap.member(0), pool);
    AtomicInteger runs = new AtomicInteger();
    Runnable executed = runs::incrementAndGet;
    executor.execute(task);
    executor.execute(executed);
    Future<Integer> submitted = executor.submit(runs::incrementAndGet);
    task.awaitStart();

    List<Runnable> neverStarted = executor.shutdownNow();

    assertThat(neverStarted).hasSize(2).startsWith(executed);
    assertThat(submitted).isCancelled();
    assertThat(executor.isTerminated()).isFalse();
    assertHeldUntilTheTaskEnds(cap);
    executor.close();
    assertThat(runs).hasValue(0);
    neverStarted.forEach(Runnable::run);
    assertThat(runs).hasValue(2);
  }

  @OnEveryBackEnd
  void cancelsTimeoutsAndRejectionsRacingGrantsLoseNoTaskAndNoUnit(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    Overlap overlap = new Overlap();
    AtomicInteger handOvers = new AtomicInteger();
    Executor moody =
        runnable -> {
          switch (handOvers.incrementAndGet() % 7) {
            case 0 -> throw new RejectedExecutionException("not now");
            case 1 -> runnable.run();
            default -> pool.execute(runnable);
          }
        };
    List<Future<List<Future<?>>>> submitters = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      BoundedExecutor.Builder builder = BoundedExecutor.builder(cap.member(i % 2), moody);
      BoundedExecutor executor = (i == 0 ? builder.blockWhenFull() : builder).build();
      Random random = new Random(i);
      submitters.add(pool.submit(() -> submitAndMeddle(executor, overlap, random)));
    }

    for (Future<List<Future<?>>> submitter : submitters) {
      assertThat(get(submitter)).isNotEmpty().allMatch(Future::isDone);
    }
    assertThat(overlap.total()).isPositive();
    assertThat(overlap.peak()).isLessThanOrEqualTo(3);
    assertThat(uncaught).isEmpty();
  }

  @OnEveryBackEnd
  void shutdownNowRacingSubmittersAccountsForEveryTask(Caps caps) throws Exception {
    Limiter limiter = caps.create(2).member(0);
    for (int round = 0; round < 200; round++) {
      BoundedExecutor.Builder builder = BoundedExecutor.builder(limiter, pool);
      BoundedExecutor executor = (round % 2 == 0 ? builder.blockWhenFull() : builder).build();
      AtomicInteger ran = new AtomicInteger();
      CountDownLatch underWay = new CountDownLatch(1);
      Future<Integer> submitter =
          pool.submit(
              () -> {
                for (int accepted = 0; accepted < 200; accepted++) {
                  try {
                    executor.execute(ran::incrementAndGet);
                  } catch (RejectedExecutionException e) {
                    return accepted;
                  } finally {
                    underWay.countDown();
                  }
                }
                return 200;
              });
      underWay.await();

      int handedBack = executor.shutdownNow().size();

      int accepted = get(submitter);
      assertThat(executor.awaitTermination(PATIENCE.toSeconds(), SECONDS)).isTrue();
      assertThat(ran.get() + handedBack).isEqualTo(accepted);
    }
  }

  private static List<Future<?>> submitAndMeddle(
      BoundedExecutor executor, Overlap overlap, Random random) {
    List<Future<?>> futures = new ArrayList<>();
    try (executor) {
      for (int i = 0; i < 2500; i++) {
        try {
          futures.add(
              random.nextBoolean()
                  ? executor.submit(overlap::pass)
                  : executor.submitWithin(
                      Duration.ofNanos(random.nextInt(300_000)), overlap::pass));
        } catch (RejectedExecutionException e) {
          assertThat(e).hasMessage("not now");
          continue;
        }
        if (random.nextBoolean()) {
          int recent = Math.max(0, futures.size() - 1 - random.nextInt(4));
          futures.get(recent).cancel(random.nextBoolean());
        }
        Thread.yield();
      }
    }
    return futures;
  }

  private void assertHeldUntilTheTaskEnds(Cap cap) throws InterruptedException {
    task.awaitInterrupt();
    assertThat(cap.member(1).tryAcquire()).isEmpty();
    task.end();
    resultOf(cap.member(1).acquireAsync(1)).close();
  }
}
