package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.toolkit.OrderedQueue;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.NoSuchElementException;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class OrderedQueueTest extends WithThreads {
  @OnEveryBackEnd
  void hundredThousandInputsPushedAndThenTakenComeOutInOrder(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    Overlap overlap = new Overlap();
    Function<Integer, Integer> negate =
        n -> {
          overlap.pass();
          return -n;
        };
    Future<?> rival = pool.submit(() -> pushThenTake(cap.member(1), negate, 10_000));

    pushThenTake(cap.member(0), negate, 100_000);

    get(rival);
    assertThat(overlap.total()).isEqualTo(110_000);
    assertThat(overlap.peak()).isBetween(2, 10);
  }

  private Void pushThenTake(Limiter limiter, Function<Integer, Integer> negate, int count)
      throws Exception {
    try (OrderedQueue<Integer, Integer> queue = OrderedQueue.of(limiter, pool, negate)) {
      for (int n = 0; n < count; n++) {
        queue.push(n);
      }
      int[] results = new int[count];
      for (int n = 0; n < count; n++) {
        results[n] = queue.take();
      }
      assertThat(results).isEqualTo(IntStream.range(0, count).map(n -> -n).toArray());
      assertThat(queue.poll().isEmpty()).isTrue();
    }
    return null;
  }

  @OnEveryBackEnd
  void pollTellsEmptyFromNotReadyFromANullResult(Caps caps) throws Exception {
    HandCranked threads = new HandCranked();
    OrderedQueue<String, String> queue =
        OrderedQueue.of(caps.create(1).member(0), threads, input -> null);
    assertThat(queue.poll()).matches(poll -> poll.isEmpty() && !poll.isReady());

    queue.push("input");
    assertThat(queue.poll()).matches(poll -> !poll.isEmpty() && !poll.isReady());
    assertThatThrownBy(queue.poll(Duration.ofMillis(5))::result)
        .isInstanceOf(NoSuchElementException.class)
        .hasMessageContaining("not ready");

    threads.runNewest();
    assertThat(queue.poll()).matches(poll -> poll.isReady() && poll.result() == null);
    assertThat(queue.poll().isEmpty()).isTrue();
  }

  @OnEveryBackEnd
  void failureSurfacesAtItsOwnPosition(Caps caps) throws Exception {
    OrderedQueue<String, Integer> queue =
        OrderedQueue.of(caps.create(3).member(0), pool, Integer::parseInt);
    for (String input : List.of("1", "two", "3")) {
      queue.push(input);
    }

    assertThat(queue.take()).isOne();
    assertThatThrownBy(queue::take)
        .isInstanceOf(ExecutionException.class)
        .hasCauseInstanceOf(NumberFormatException.class);
    assertThat(queue.take()).isEqualTo(3);
  }

  @OnEveryBackEnd
  void slowHeadBoundsTheResultsBehindItAndTheyHoldNoPermits(Caps caps) throws Exception {
    Limiter limiter = caps.create(4).member(0);
    StubbornTask head = new StubbornTask();
    AtomicInteger finished = new AtomicInteger();
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.builder(limiter, pool)
            .maxAhead(8)
            .build(
                n -> {
                  if (n == 0) {
                    head.run();
                  }
                  finished.incrementAndGet();
                  return n;
                });
    for (int n = 0; n < 100; n++) {
      queue.push(n);
    }

    eventually(() -> assertThat(finished).hasValue(7));
    eventually(() -> assertThat(limiter.stats().inUse()).isOne());
    assertThat(limiter.stats().waiting()).isZero();
    assertThat(finished).hasValue(7);
    assertThat(queue.poll().isReady()).isFalse();

    head.end();
    for (int n = 0; n < 100; n++) {
      assertThat(finished.get()).isLessThanOrEqualTo(n + 8);
      assertThat(queue.take()).isEqualTo(n);
    }
  }

  @OnEveryBackEnd
  void inputsStartInOrderWhateverTheExecutorsOrder(Caps caps) throws Exception {
    HandCranked threads = new HandCranked();
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.of(caps.create(4).member(0), threads, n -> n);
    for (int n = 0; n < 10; n++) {
      queue.push(n);
    }
    threads.awaitTasks(4);

    for (int n = 0; n < 10; n++) {
      threads.runNewest();
      assertThat(queue.poll().result()).isEqualTo(n);
    }
  }

  @OnEveryBackEnd
  void pushWaitsAtTheCapacity(Caps caps) throws Exception {
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.builder(caps.create(1).member(0), pool).capacity(2).build(n -> n);
    queue.push(1);
    queue.push(2);
    Future<?> third = blockedIn(() -> push(queue, 3));

    assertThat(queue.take()).isOne();

    get(third);
    assertThat(List.of(queue.take(), queue.take())).containsExactly(2, 3);
  }

  @OnEveryBackEnd
  void consumersShareTheResultsOfSeveralProducersUntilTheInputEnds(Caps caps) throws Exception {
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.builder(caps.create(2).member(0), pool).maxAhead(3).capacity(5).build(n -> n);
    Callable<List<Integer>> consumer =
        () -> {
          List<Integer> taken = new ArrayList<>();
          try {
            while (true) {
              taken.add(queue.take());
            }
          } catch (NoSuchElementException end) {
            return taken;
          }
        };
    List<Future<List<Integer>>> consumers = List.of(blockedIn(consumer), blockedIn(consumer));

    Future<?> evens =
        pool.submit(() -> push(queue, IntStream.range(0, 500).map(n -> 2 * n).toArray()));
    push(queue, IntStream.range(0, 500).map(n -> 2 * n + 1).toArray());
    get(evens);
    queue.endInput();

    List<Integer> all = new ArrayList<>();
    for (Future<List<Integer>> future : consumers) {
      assertThat(get(future).stream().filter(n -> n % 2 == 0)).isSorted();
      all.addAll(get(future));
    }
    assertThat(all).hasSize(1000).doesNotHaveDuplicates();
    assertThat(queue.hasNext()).isFalse();
    assertThatThrownBy(() -> queue.push(0)).isInstanceOf(IllegalStateException.class);
  }

  @OnEveryBackEnd
  void hasNextWaitsForAPush(Caps caps) throws Exception {
    OrderedQueue<Integer, Integer> queue = OrderedQueue.of(caps.create(1).member(0), pool, n -> n);
    Future<Boolean> hasNext = blockedIn(queue::hasNext);

    queue.push(1);

    assertThat(get(hasNext)).isTrue();
    assertThat(queue.take()).isOne();
  }

  @OnEveryBackEnd
  void interruptedCallerNeitherAddsNorRemoves(Caps caps) throws Exception {
    OrderedQueue<Integer, Integer> queue = OrderedQueue.of(caps.create(1).member(0), pool, n -> n);
    queue.push(1);

    Thread.currentThread().interrupt();
    assertThatThrownBy(() -> queue.push(2)).isInstanceOf(InterruptedException.class);
    Thread.currentThread().interrupt();
    assertThatThrownBy(queue::take).isInstanceOf(InterruptedException.class);

    assertThat(queue.take()).isOne();
    assertThat(queue.poll().isEmpty()).isTrue();
  }

  @OnEveryBackEnd
  void inputsThatCannotStartFailInPlace(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.builder(cap.member(0), pool).maxAhead(2).build(n -> n);
    cap.setLimit(0);
    push(queue, 1, 2, 3);

    cap.member(0).close();

    for (int i = 0; i < 3; i++) {
      assertThatThrownBy(queue::take)
          .hasCauseInstanceOf(RejectedExecutionException.class)
          .hasRootCauseInstanceOf(IllegalStateException.class);
    }
    assertThat(queue.poll().isEmpty()).isTrue();
  }

  @OnEveryBackEnd
  void closeInterruptsTheWorkAndFailsThoseWhoWait(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    StubbornTask task = new StubbornTask();
    OrderedQueue<Integer, Integer> queue =
        OrderedQueue.builder(cap.member(0), pool)
            .capacity(2)
            .build(
                n -> {
                  task.run();
                  return n;
                });
    push(queue, 1, 2);
    task.awaitStart();
    List<Future<?>> blocked = List.of(blockedIn(queue::take), blockedIn(() -> push(queue, 3)));

    queue.close();

    for (Future<?> caller : blocked) {
      assertThat(causeOf(caller)).hasMessage(cap.name() + ": the ordered queue is closed");
    }
    task.awaitInterrupt();
    cap.awaitWaiting(0);
    assertThat(cap.member(0).stats().inUse()).isOne();
    task.end();
  }

  @Test
  void boundsBelowOneAreRefused() {
    OrderedQueue.Builder builder = OrderedQueue.builder(LocalLimiter.of(1), pool);

    assertThatThrownBy(() -> builder.maxAhead(0))
        .hasMessage("maxAhead must be 1 or more, but is 0");
    assertThatThrownBy(() -> builder.capacity(0))
        .hasMessage("capacity must be 1 or more, but is 0");
  }

  private static Void push(OrderedQueue<Integer, ?> queue, int... inputs)
      throws InterruptedException {
    for (int input : inputs) {
      queue.push(input);
    }
    return null;
  }
}
