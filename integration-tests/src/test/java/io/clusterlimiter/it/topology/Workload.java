package io.clusterlimiter.it.topology;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.UnaryOperator;
import org.awaitility.Awaitility;

/**
 * One member that holds a permit throughout, and others that want far more than is left. The units
 * in use are counted outside the limiter.
 */
final class Workload implements AutoCloseable {
  static final String NAME = "orders";
  static final String STATE_KEY = "cluster-limiter:{" + NAME + "}:state";

  private static final int LIMIT = 6;
  private static final int HELD = 2;

  private final Duration lease;
  private final List<Limiter> members = new ArrayList<>();
  private final List<AtomicInteger> grants = new ArrayList<>();
  private final List<Future<?>> workers = new ArrayList<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final AtomicInteger inUse = new AtomicInteger(HELD);
  private final AtomicInteger peak = new AtomicInteger();
  private final Permit held;
  private volatile boolean stopped;

  Workload(Duration lease, UnaryOperator<RedisLimiter.Builder> holder) throws InterruptedException {
    this.lease = lease;
    held = join(holder).tryAcquire(HELD, PATIENCE).orElseThrow();
  }

  private Limiter join(UnaryOperator<RedisLimiter.Builder> where) {
    Limiter member =
        where.apply(RedisLimiter.builder(NAME, LIMIT).lease(lease).startWhileDown(true)).build();
    members.add(member);
    return member;
  }

  void addBusyMember(UnaryOperator<RedisLimiter.Builder> where) {
    Limiter member = join(where);
    AtomicInteger count = new AtomicInteger();
    grants.add(count);
    for (int i = 0; i < LIMIT; i++) {
      workers.add(threads.submit(() -> work(member, count)));
    }
  }

  private Void work(Limiter member, AtomicInteger count) throws InterruptedException {
    while (!stopped) {
      try (Permit permit = member.acquire()) {
        peak.accumulateAndGet(inUse.addAndGet(permit.weight()), Math::max);
        Thread.sleep(40);
        inUse.addAndGet(-permit.weight());
        count.incrementAndGet();
      }
    }
    return null;
  }

  /** Waits until every busy member has been served again, which takes units moving between them. */
  void awaitProgress() {
    for (AtomicInteger count : grants) {
      int before = count.get();
      eventually(() -> assertThat(count).hasValueGreaterThan(before + LIMIT));
    }
  }

  /** Waits until every member has joined on that server and it grants again. */
  void awaitServedBy(RedisServer primary) {
    for (Limiter member : members) {
      Awaitility.await()
          .atMost(PATIENCE.plus(lease))
          .ignoreExceptionsInstanceOf(LimiterUnavailableException.class)
          .untilAsserted(
              () -> {
                String pattern = "cluster-limiter:{" + NAME + "}:db0:*";
                assertThat(primary.list("PUBSUB", "CHANNELS", pattern)).hasSameSizeAs(members);
                assertThat(member.status().members()).hasSameSizeAs(members);
                assertThat(member.status().graceRemaining()).isZero();
              });
    }
    awaitProgress();
  }

  /** Ends the work. The cap must have held, the holder kept its permit, and no unit leaked. */
  void verify() throws InterruptedException, ExecutionException {
    stopped = true;
    for (Future<?> worker : workers) {
      worker.get();
    }
    assertThat(peak).hasValue(LIMIT);
    assertThat(held.isValid()).isTrue();
    assertThat(held.revoked().toCompletableFuture()).isNotDone();

    Limiter last = members.get(members.size() - 1);
    try (Permit rest = last.tryAcquire(LIMIT - HELD, PATIENCE).orElseThrow()) {
      assertThat(last.tryAcquire()).isEmpty();
      held.close();
      last.tryAcquire(LIMIT - rest.weight(), PATIENCE).orElseThrow().close();
    }
  }

  @Override
  public void close() {
    threads.shutdownNow();
    held.close();
    members.forEach(Limiter::close);
  }
}
