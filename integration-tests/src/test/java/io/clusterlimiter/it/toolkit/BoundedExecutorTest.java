package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.toolkit.BoundedExecutor;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeoutException;
import java.util.logging.LogRecord;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledForJreRange;
import org.junit.jupiter.api.condition.JRE;

/** Admission, order and results. {@link BoundedExecutorStopTest} has the ways to stop a task. */
class BoundedExecutorTest extends WithThreads {
  @OnEveryBackEnd
  void thousandTasksHalfThrowingLeaveNothingInUse(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    List<BoundedExecutor> executors =
        List.of(
            BoundedExecutor.of(cap.member(0), pool),
            BoundedExecutor.builder(cap.member(1), pool).blockWhenFull().build(),
            BoundedExecutor.builder(cap.member(2), pool).queueWhenFull(1000).build());
    Overlap overlap = new Overlap();
    List<Future<Integer>> futures = new ArrayList<>();
    for (int i = 0; i < 1000; i++) {
      int n = i;
      Callable<Integer> task =
          () -> {
            overlap.enter();
            Thread.sleep(1);
            overlap.leave();
            if (n % 2 == 1) {
              throw new IOException("task " + n);
            }
            return n;
          };
      futures.add(executors.get(i % 3).submit(task));
    }

    for (int i = 0; i < 1000; i += 2) {
      assertThat(get(futures.get(i))).isEqualTo(i);
      assertThat(causeOf(futures.get(i + 1))).hasMessage("task " + (i + 1));
    }
    assertThat(overlap.peak()).isBetween(2, 10);
    for (int i = 0; i < 3; i++) {
      assertThat(cap.member(i).stats().inUse()).isZero();
    }
  }

  @OnEveryBackEnd
  void onlyTasksWithAPermitReachTheExecutorAndTheyStartInOrder(Caps caps) throws Exception {
    Cap cap = caps.create(3);
    HandCranked threads = new HandCranked();
    BoundedExecutor executor = BoundedExecutor.of(cap.member(0), threads);
    List<Integer> started = new ArrayList<>();
    IntStream.range(0, 20).forEach(n -> executor.execute(() -> started.add(n)));

    cap.awaitWaiting(17);
    threads.awaitTasks(3);
    for (int i = 0; i < 20; i++) {
      threads.runNewest();
    }

    assertThat(started).hasSize(20).isSorted();
  }

  @OnEveryBackEnd
  void rejectingExecutorRefusesAtOnceAndAcceptsAsSoonAsAResultIsOut(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor =
        BoundedExecutor.builder(cap.member(0), pool).rejectWhenFull().build();
    for (int i = 0; i < 200; i++) {
      assertThat(get(executor.submit(() -> "ran"))).isEqualTo("ran");
    }

    try (Permit held = cap.member(1).acquire()) {
      assertThatThrownBy(() -> executor.execute(() -> {}))
          .isInstanceOf(QueueFullException.class)
          .hasMessageStartingWith(cap.name() + ": no room for a task (limit 1");
    }
  }

  @OnEveryBackEnd
  void burstFillsTheLimitAndThenTheQueue(Caps caps) throws Exception {
    BoundedExecutor executor =
        BoundedExecutor.builder(caps.create(5).member(0), pool).queueWhenFull(2).build();
    StubbornTask task = new StubbornTask();
    List<Future<?>> accepted = new ArrayList<>();
    for (int i = 0; i < 7; i++) {
      accepted.add(executor.submit(task));
    }

    assertThatThrownBy(() -> executor.submit(task)).isInstanceOf(QueueFullException.class);
    accepted.remove(6).cancel(false);
    accepted.add(executor.submit(task));

    task.end();
    for (Future<?> future : accepted) {
      get(future);
    }
  }

  @OnEveryBackEnd
  void limitersOwnBoundOnWaitersRejectsTheSubmitter(Caps caps) throws Exception {
    Limiter limiter = caps.create(1, 1).member(0);
    try (BoundedExecutor executor = BoundedExecutor.of(limiter, pool);
        Permit held = limiter.acquire()) {
      executor.execute(() -> {});
      assertThatThrownBy(() -> executor.execute(() -> {})).isInstanceOf(QueueFullException.class);
    }
    assertThat(logged).isEmpty();
  }

  @OnEveryBackEnd
  void blockedSubmitterGoesOnWhenThereIsRoom(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.builder(cap.member(0), pool).blockWhenFull().build();
    Future<Future<String>> submitter;
    try (Permit held = cap.member(1).acquire()) {
      submitter = blockedIn(() -> executor.submit(() -> "ran"));
      cap.awaitWaiting(1);
    }

    assertThat(get(get(submitter))).isEqualTo("ran");
  }

  @OnEveryBackEnd
  void interruptedSubmitterIsRejectedAndStaysInterrupted(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.builder(cap.member(0), pool).blockWhenFull().build();
    try (Permit held = cap.member(1).acquire()) {
      Thread.currentThread().interrupt();
      assertThatThrownBy(() -> executor.execute(() -> {}))
          .isInstanceOf(RejectedExecutionException.class)
          .hasCauseInstanceOf(InterruptedException.class);
      assertThat(Thread.interrupted()).isTrue();
      cap.awaitWaiting(0);
    }
  }

  @OnEveryBackEnd
  void followsTheLimitToZeroAndBack(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    BoundedExecutor executor = BoundedExecutor.of(cap.member(1), pool);
    cap.setLimit(0);
    CyclicBarrier allAtOnce = new CyclicBarrier(5);
    List<Future<Integer>> futures = new ArrayList<>();
    for (int i = 0; i < 5; i++) {
      futures.add(executor.submit(() -> allAtOnce.await()));
    }
    cap.awaitWaiting(5);
    assertThat(allAtOnce.getNumberWaiting()).isZero();

    cap.setLimit(5);

    for (Future<Integer> future : futures) {
      get(future);
    }
  }

  @OnEveryBackEnd
  void failureOfAnExecutedTaskReachesTheUncaughtHandler(Caps caps) {
    Error failure = new StackOverflowError("from the task");
    try (BoundedExecutor executor = BoundedExecutor.of(caps.create(1).member(0), pool)) {
      executor.execute(
          () -> {
            throw failure;
          });
    }

    assertThat(uncaught).containsExactly(failure);
  }

  @OnEveryBackEnd
  void rejectionByTheUnderlyingExecutorReachesTheSubmitterOrTheFuture(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    RejectedExecutionException refusal = new RejectedExecutionException("no threads");
    Executor refusing =
        task -> {
          throw refusal;
        };
    BoundedExecutor blocking = BoundedExecutor.builder(limiter, refusing).blockWhenFull().build();
    assertThatThrownBy(() -> blocking.execute(() -> {})).isSameAs(refusal);
    blocking.close();

    Future<?> queued;
    FutureTask<String> foreign = new FutureTask<>(() -> "ran");
    try (BoundedExecutor executor = BoundedExecutor.of(limiter, refusing);
        Permit held = limiter.acquire()) {
      queued = executor.submit(() -> {});
      executor.execute(foreign);
    }

    assertThat(causeOf(queued)).isSameAs(refusal);
    assertThat(foreign).isCancelled();
    assertThat(logged).singleElement().extracting(LogRecord::getThrown).isSameAs(refusal);
  }

  @OnEveryBackEnd
  void callerRunsExecutorRunsTasksSideBySideAndWorksOffALongQueue(Caps caps) throws Exception {
    Limiter limiter = caps.create(3).member(0);
    CyclicBarrier sideBySide = new CyclicBarrier(3);
    List<Future<Integer>> meetings = new ArrayList<>();
    Overlap overlap = new Overlap();
    try (BoundedExecutor executor = BoundedExecutor.of(limiter, Runnable::run);
        Permit held = limiter.acquire(3)) {
      for (int i = 0; i < 3; i++) {
        meetings.add(executor.submit(() -> sideBySide.await(PATIENCE.toSeconds(), SECONDS)));
      }
      IntStream.range(0, 10_000).forEach(n -> executor.execute(overlap::pass));
    }

    for (Future<Integer> meeting : meetings) {
      get(meeting);
    }
    assertThat(overlap.total()).isEqualTo(10_000);
    assertThat(overlap.peak()).isLessThanOrEqualTo(3);
  }

  @OnEveryBackEnd
  void invokeAllAndInvokeAnyWorkThroughFailures(Caps caps) throws Exception {
    BoundedExecutor executor = BoundedExecutor.of(caps.create(2).member(0), pool);
    Callable<String> failing =
        () -> {
          throw new IOException("failed");
        };
    Callable<String> endless = () -> new LinkedBlockingQueue<String>().take();

    List<Future<String>> all = executor.invokeAll(List.of(() -> "a", failing, () -> "c"));

    assertThat(all).allMatch(Future::isDone);
    assertThat(get(all.get(2))).isEqualTo("c");
    assertThat(causeOf(all.get(1))).hasMessage("failed");
    assertThat(executor.invokeAny(List.of(endless, failing, () -> "c", endless))).isEqualTo("c");
    assertThatThrownBy(() -> executor.invokeAny(List.of(failing, failing)))
        .isInstanceOf(ExecutionException.class)
        .hasRootCauseMessage("failed");
    assertThatThrownBy(() -> executor.invokeAny(List.of()))
        .isInstanceOf(IllegalArgumentException.class);
  }

  @OnEveryBackEnd
  void timedInvokesKeepTheirDeadlineThoughTheSubmitterBlocks(Caps caps) throws Exception {
    BoundedExecutor executor =
        BoundedExecutor.builder(caps.create(1).member(0), pool).blockWhenFull().build();
    Callable<String> endless = () -> new LinkedBlockingQueue<String>().take();
    List<Callable<String>> tasks = List.of(endless, endless, endless);

    assertThat(executor.invokeAll(tasks, 20, MILLISECONDS))
        .hasSize(3)
        .allMatch(Future::isCancelled);
    assertThatThrownBy(() -> executor.invokeAny(tasks, 20, MILLISECONDS))
        .isInstanceOf(TimeoutException.class);
  }

  @Test
  @EnabledForJreRange(min = JRE.JAVA_21)
  void runsOnVirtualThreads() throws Exception {
    ExecutorService virtual =
        (ExecutorService) Executors.class.getMethod("newVirtualThreadPerTaskExecutor").invoke(null);
    Overlap overlap = new Overlap();
    try (Limiter limiter = LocalLimiter.of(10);
        BoundedExecutor executor = BoundedExecutor.of(limiter, virtual)) {
      IntStream.range(0, 10_000).forEach(n -> executor.execute(overlap::pass));
    }
    virtual.shutdown();

    assertThat(overlap.total()).isEqualTo(10_000);
    assertThat(overlap.peak()).isLessThanOrEqualTo(10);
  }

  @Test
  void negativeQueueBoundIsRefused() {
    assertThatThrownBy(() -> BoundedExecutor.builder(LocalLimiter.of(1), pool).queueWhenFull(-1))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessage("maxQueued must be 0 or more, but is -1");
  }
}
