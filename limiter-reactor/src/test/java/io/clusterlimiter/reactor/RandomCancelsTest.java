package io.clusterlimiter.reactor;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.List;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import reactor.core.Disposable;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;
import reactor.core.publisher.SignalType;
import reactor.core.scheduler.Schedulers;

/** Cancels that race with the wait, the grant, the start of the work and its end. */
class RandomCancelsTest {
  private static final int CALLS = 100_000;
  private static final int LIMIT = 16;
  private static final int AT_ONCE = 3 * LIMIT;

  private final AtomicInteger running = new AtomicInteger();
  private final AtomicInteger peak = new AtomicInteger();
  private final AtomicInteger cancelledWaiting = new AtomicInteger();
  private final AtomicInteger cancelledRunning = new AtomicInteger();
  private final Queue<Throwable> surprises = new ConcurrentLinkedQueue<>();
  private final Semaphore room = new Semaphore(AT_ONCE);

  @Test
  void inOneJvm() throws Exception {
    try (Limiter limiter = LocalLimiter.builder("cancels", LIMIT).build()) {
      neverPassTheLimitAndLeaveNothingInUse(List.of(limiter));
    }
  }

  @Test
  void overTwoMembers() throws Exception {
    String url = RedisServer.shared().url();
    try (Limiter first = RedisLimiter.connect(url, "cancels", LIMIT);
        Limiter second = RedisLimiter.connect(url, "cancels", LIMIT)) {
      neverPassTheLimitAndLeaveNothingInUse(List.of(first, second));
    }
  }

  private void neverPassTheLimitAndLeaveNothingInUse(List<Limiter> members) throws Exception {
    Random random = new Random(1);
    for (int call = 0; call < CALLS; call++) {
      room.acquire();
      LimiterOperator operator = LimiterOperator.of(members.get(random.nextInt(members.size())));
      if (random.nextInt(4) == 0) {
        operator = operator.withMaxWait(Duration.ofMillis(random.nextInt(3)));
      }
      start(operator, call % 2 == 0, random);
    }
    room.acquire(AT_ONCE);

    assertThat(surprises).isEmpty();
    assertThat(peak).hasValue(LIMIT);
    assertThat(cancelledWaiting).hasValueGreaterThan(100);
    assertThat(cancelledRunning).hasValueGreaterThan(100);
    for (Limiter member : members) {
      await().until(() -> member.stats().inUse() + member.stats().waiting() == 0);
    }
    assertThat(running).hasValue(0);
    // A single unit lost anywhere would keep this from being granted.
    members.get(0).tryAcquire(LIMIT, Duration.ofMinutes(1)).orElseThrow().close();
  }

  private void start(LimiterOperator operator, boolean cancels, Random random) {
    AtomicBoolean began = new AtomicBoolean();
    // A third of the calls that are to be cancelled end in no other way.
    Mono<Long> pause =
        cancels && random.nextInt(3) == 0
            ? Mono.never()
            : Mono.delay(Duration.ofNanos(random.nextInt(400_000)));
    Mono<Long> work = counted(began, random.nextInt(8) == 0 ? pause.map(n -> 1 / n) : pause);
    Flux<Long> limited =
        random.nextBoolean() ? operator.limit(work).flux() : operator.limit(work.flux());
    Disposable call =
        limited
            .doFinally(
                signal -> {
                  if (signal == SignalType.CANCEL) {
                    (began.get() ? cancelledRunning : cancelledWaiting).incrementAndGet();
                  }
                  room.release();
                })
            .subscribe(element -> {}, this::failed);
    if (cancels) {
      Schedulers.single().schedule(call::dispose, random.nextInt(1500), MICROSECONDS);
    }
  }

  /** Counts the work from just before it is subscribed to until it ends or hears of a cancel. */
  private Mono<Long> counted(AtomicBoolean began, Mono<Long> work) {
    return Mono.defer(
        () -> {
          began.set(true);
          peak.accumulateAndGet(running.incrementAndGet(), Math::max);
          boolean[] ended = {false};
          Runnable end =
              () -> {
                // An end and a cancel may come together, and neither may return before the count.
                synchronized (ended) {
                  running.addAndGet(ended[0] ? 0 : -1);
                  ended[0] = true;
                }
              };
          return work.doOnTerminate(end).doOnCancel(end);
        });
  }

  private void failed(Throwable failure) {
    if (!(failure instanceof NoPermitException || failure instanceof ArithmeticException)) {
      surprises.add(failure);
    }
  }
}
