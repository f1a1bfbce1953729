package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.HOURS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** The timer and the callback threads, when tasks throw or block and threads cannot be had. */
class ThreadsTest {
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  private final Scarce timerThreads = new Scarce();
  private final Scarce callbackThreads = new Scarce();
  private final Timer timer = new Timer(timerThreads);
  private final Callbacks callbacks = new Callbacks(8, callbackThreads, timer);
  private final CompletableFuture<Void> gate = new CompletableFuture<>();

  @AfterEach
  void everyThreadEnds() {
    gate.complete(null);
    await().atMost(PATIENCE).until(() -> timerThreads.alive() + callbackThreads.alive() == 0);
  }

  @Test
  void timerRunsTasksByTimeAndNotThoseCancelled() throws Exception {
    List<String> ran = new CopyOnWriteArrayList<>();
    CountDownLatch done = new CountDownLatch(1);
    timer.schedule(gate::join, 0);
    Future<?> distant = timer.schedule(() -> ran.add("distant"), Long.MAX_VALUE);
    timer.schedule(() -> ran.add("first"), 0);
    timer.schedule(() -> ran.add("cancelled"), 0).cancel(false);
    timer.schedule(() -> ran.add("second"), 1_000_000);
    timer.schedule(done::countDown, 2_000_000);

    gate.complete(null);

    assertOpens(done);
    assertThat(ran).containsExactly("first", "second");
    distant.cancel(false);
  }

  @Test
  void taskThatRunsOutOfMemoryIsRunAgainAndOneThatFailsOtherwiseIsNot() throws Exception {
    for (Executor executor : List.of(callbacks.newQueue(), task -> timer.schedule(task, 0))) {
      AtomicInteger broken = new AtomicInteger();
      CountDownLatch tries = new CountDownLatch(3);

      executor.execute(
          () -> {
            broken.incrementAndGet();
            throw new AssertionError("thrown on purpose by a test");
          });
      executor.execute(
          () -> {
            tries.countDown();
            if (tries.getCount() > 0) {
              throw new OutOfMemoryError("thrown on purpose by a test");
            }
          });

      assertOpens(tries);
      assertThat(broken).hasValue(1);
    }
  }

  @Test
  void reminderThatFindsNoThreadIsKeptForTheNext() throws Exception {
    CountDownLatch reminded = new CountDownLatch(1);
    timerThreads.refusals.set(2);

    timer.reminder(reminded::countDown, 0).run();
    assertThatThrownBy(() -> timer.schedule(() -> {}, 0)).isInstanceOf(OutOfMemoryError.class);
    Future<?> later = timer.schedule(() -> {}, HOURS.toNanos(1));

    assertOpens(reminded);
    later.cancel(false);
  }

  @Test
  void callbackThatFindsNoThreadRunsOnceThereIsOne() throws Exception {
    CountDownLatch ran = new CountDownLatch(1);
    callbackThreads.refusals.set(3);

    callbacks.newQueue().execute(ran::countDown);

    assertOpens(ran);
  }

  @Test
  void blockedQueueTakesHalfOfTheThreadsThatAreLeft() throws Exception {
    CountDownLatch finished = new CountDownLatch(300);
    List<AtomicInteger> entered = new CopyOnWriteArrayList<>();
    for (int share : List.of(4, 2, 1)) {
      AtomicInteger count = new AtomicInteger();
      entered.add(count);
      Executor queue = callbacks.newQueue();
      for (int i = 0; i < 100; i++) {
        queue.execute(
            () -> {
              count.incrementAndGet();
              gate.join();
              finished.countDown();
            });
      }
      await().atMost(PATIENCE).until(() -> count.get() >= share);
    }
    CountDownLatch other = new CountDownLatch(1);

    callbacks.newQueue().execute(other::countDown);

    assertOpens(other);
    assertThat(entered).extracting(AtomicInteger::get).containsExactly(4, 2, 1);
    assertThat(callbackThreads.alive()).isBetween(7L, 8L);
    gate.complete(null);
    assertOpens(finished);
  }

  private static void assertOpens(CountDownLatch latch) throws InterruptedException {
    assertThat(latch.await(PATIENCE.toSeconds(), SECONDS)).isTrue();
  }

  private static final class Scarce implements ThreadFactory {
    final AtomicInteger refusals = new AtomicInteger();
    private final List<Thread> made = new CopyOnWriteArrayList<>();

    @Override
    public Thread newThread(Runnable task) {
      if (refusals.getAndDecrement() > 0) {
        throw new OutOfMemoryError("unable to create native thread, on purpose");
      }
      Thread thread = new Thread(task);
      thread.setDaemon(true);
      made.add(thread);
      return thread;
    }

    long alive() {
      return made.stream().filter(Thread::isAlive).count();
    }
  }
}
