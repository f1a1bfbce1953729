package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.BackEnd;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.toolkit.AsyncWork;
import io.clusterlimiter.toolkit.BoundedExecutor;
import io.clusterlimiter.toolkit.Gate;
import io.clusterlimiter.toolkit.LeakWarning;
import io.clusterlimiter.toolkit.OrderedQueue;
import io.clusterlimiter.toolkit.SingleFlight;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** The toolkit on the view of a key, whose limit is 2 of a whole of 10. */
class OnAKeyTest extends WithThreads {
  private static final String NAME = "on-a-key-" + UUID.randomUUID();

  private KeyedLimiter here;
  private KeyedLimiter there;

  private void join(BackEnd backEnd) {
    if (backEnd == BackEnd.LOCAL) {
      here = LocalLimiter.perKey(10, 2);
      there = here;
    } else {
      RedisLimiter.Builder builder = RedisLimiter.builder(NAME, 10).url(RedisServer.shared().url());
      here = builder.buildPerKey(2);
      there = backEnd == BackEnd.ONE_MEMBER ? here : builder.buildPerKey(2);
    }
  }

  @AfterEach
  void nothingIsLeftHeld() {
    try (KeyedLimiter one = here;
        KeyedLimiter other = there) {
      eventually(() -> assertThat(one.whole().stats().inUse()).isZero());
      eventually(() -> assertThat(other.whole().stats().inUse()).isZero());
    }
  }

  @ParameterizedTest
  @EnumSource
  void aGateFillsOnlyItsKey(BackEnd backEnd) throws Exception {
    join(backEnd);
    Gate gate = Gate.of(here.forKey("a"));
    Gate rival = Gate.of(there.forKey("a"));
    gate.add(2);

    assertThat(rival.tryLock()).isFalse();
    there.forKey("b").acquire(2).close();

    gate.done();
    rival.lock();
    assertThat(rival.tryLock()).isFalse();
    rival.unlock();
    gate.done();
    gate.await();
  }

  @ParameterizedTest
  @EnumSource
  void executorsShareTheKeysLimit(BackEnd backEnd) {
    join(backEnd);
    Overlap overlap = new Overlap();

    try (BoundedExecutor one = BoundedExecutor.of(here.forKey("a"), pool);
        BoundedExecutor other = BoundedExecutor.of(there.forKey("a"), pool)) {
      for (int i = 0; i < 100; i++) {
        one.execute(overlap::pass);
        other.execute(overlap::pass);
      }
    }

    assertThat(overlap.total()).isEqualTo(200);
    assertThat(overlap.peak()).isLessThanOrEqualTo(2);
  }

  @ParameterizedTest
  @EnumSource
  void anExecutorFollowsItsKeysLimitAndDelaysNoOtherKey(BackEnd backEnd) throws Exception {
    join(backEnd);
    here.forKey("paused").setLimit(0);
    Future<String> waiting = BoundedExecutor.of(here.forKey("paused"), pool).submit(() -> "late");

    assertThat(get(BoundedExecutor.of(here.forKey("b"), pool).submit(() -> "b"))).isEqualTo("b");
    assertThat(waiting).isNotDone();

    there.forKey("paused").clearLimit();
    assertThat(get(waiting)).isEqualTo("late");
  }

  @ParameterizedTest
  @EnumSource
  void closingTheViewEndsItsTasksAndNoOthers(BackEnd backEnd) throws Exception {
    join(backEnd);
    Limiter view = here.forKey("a");
    BoundedExecutor executor = BoundedExecutor.of(view, pool);
    CountDownLatch started = new CountDownLatch(1);

    try (Permit ofAnotherView = here.forKey("a").acquire()) {
      Future<?> running =
          executor.submit(
              () -> {
                started.countDown();
                new CountDownLatch(1).await();
                return "";
              });
      started.await();
      Future<String> waiting = executor.submit(() -> "never");

      view.close();

      assertThat(causeOf(running)).isInstanceOf(InterruptedException.class);
      assertThat(causeOf(waiting)).isInstanceOf(RejectedExecutionException.class);
      assertThat(ofAnotherView.isValid()).isTrue();
    }
  }

  @ParameterizedTest
  @EnumSource
  void anOrderedQueueKeepsItsOrderWithinTheKeysLimit(BackEnd backEnd) throws Exception {
    join(backEnd);
    Overlap overlap = new Overlap();
    List<Integer> results = new ArrayList<>();

    try (OrderedQueue<Integer, Integer> queue =
        OrderedQueue.of(
            here.forKey("a"),
            pool,
            input -> {
              overlap.pass();
              return input;
            })) {
      for (int i = 0; i < 100; i++) {
        queue.push(i);
      }
      queue.endInput();
      while (queue.hasNext()) {
        results.add(queue.take());
      }
    }

    assertThat(results).hasSize(100).isSorted();
    assertThat(overlap.peak()).isLessThanOrEqualTo(2);
  }

  @ParameterizedTest
  @EnumSource
  void eachKeyHasASingleFlightOfItsOwn(BackEnd backEnd) {
    join(backEnd);
    CompletableFuture<String> end = new CompletableFuture<>();
    SingleFlight rival = SingleFlight.of(there.forKey("a"), pool);

    assertThat(SingleFlight.of(here.forKey("a"), pool).tryStart(end::join)).isTrue();
    assertThat(rival.tryStart(() -> {})).isFalse();
    assertThat(SingleFlight.of(there.forKey("b"), pool).tryStart(() -> {})).isTrue();

    end.complete("");
    eventually(() -> assertThat(rival.tryStart(() -> {})).isTrue());
  }

  @ParameterizedTest
  @EnumSource
  void asyncWorkHoldsTheKeyUntilItsStageEnds(BackEnd backEnd) throws Exception {
    join(backEnd);
    CompletableFuture<String> first = new CompletableFuture<>();
    AsyncWork.call(here.forKey("a"), 2, permit -> first);
    eventually(() -> assertThat(here.forKey("a").stats().inUse()).isEqualTo(2));

    CompletableFuture<Boolean> second =
        AsyncWork.call(there.forKey("a"), () -> CompletableFuture.completedFuture(first.isDone()));
    eventually(() -> assertThat(there.forKey("a").stats().waiting()).isOne());
    first.complete("");

    assertThat(resultOf(second)).isTrue();
  }

  @ParameterizedTest
  @EnumSource
  void aLeakedPermitOfAKeyIsReported(BackEnd backEnd) throws Exception {
    join(backEnd);
    Limiter watched = LeakWarning.watch(here.forKey("a"), Duration.ofMillis(1));

    try (Permit leaked = watched.tryAcquire(PATIENCE).orElseThrow()) {
      eventually(() -> assertThat(logged).hasSize(1));
      assertThat(leaked.isValid()).isTrue();
    }
  }
}
