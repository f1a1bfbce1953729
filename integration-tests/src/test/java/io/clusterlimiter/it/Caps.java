package io.clusterlimiter.it;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;

/** Makes one test's limiters on one back end, and checks and closes them after the test. */
public final class Caps {
  /**
   * So long that no test lives to see a renewal. Whatever a test waits for must come by push, and a
   * starved machine cannot cost it a permit.
   */
  static final Duration LONG_LEASE = Duration.ofHours(1);

  private static final int DEFAULT_MAX_WAITERS = 1_000_000;
  private static final AtomicInteger NAMES = new AtomicInteger();

  private final BackEnd backEnd;
  private final List<Cap> created = new CopyOnWriteArrayList<>();

  Caps(BackEnd backEnd) {
    this.backEnd = backEnd;
  }

  /** Returns the back end of this run. */
  public BackEnd backEnd() {
    return backEnd;
  }

  /** Returns a new cap, under a name that no other test uses. */
  public Cap create(int limit) {
    return create(limit, DEFAULT_MAX_WAITERS);
  }

  /** Returns a new cap whose members each let at most {@code maxWaiters} callers wait. */
  public Cap create(int limit, int maxWaiters) {
    String name = "cap-" + NAMES.incrementAndGet();
    Supplier<Limiter> join =
        backEnd == BackEnd.LOCAL
            ? LocalLimiter.builder(name, limit).maxWaiters(maxWaiters)::build
            : onRedis(name, limit).maxWaiters(maxWaiters)::build;
    return add(new Cap(name, isSeveral(), join));
  }

  /** Returns a new cap with keys, whose {@link Cap#member}s are the whole. */
  public Cap createPerKey(int limit, int perKey) {
    return createPerKey(limit, perKey, DEFAULT_MAX_WAITERS);
  }

  Cap createPerKey(int limit, int perKey, int maxWaiters) {
    String name = "cap-" + NAMES.incrementAndGet();
    if (backEnd == BackEnd.LOCAL) {
      LocalLimiter.Builder builder = LocalLimiter.builder(name, limit).maxWaiters(maxWaiters);
      return add(Cap.withKeys(name, false, () -> builder.buildPerKey(perKey)));
    }
    RedisLimiter.Builder builder = onRedis(name, limit).maxWaiters(maxWaiters);
    return add(Cap.withKeys(name, isSeveral(), () -> builder.buildPerKey(perKey)));
  }

  private static RedisLimiter.Builder onRedis(String name, int limit) {
    String url = RedisServer.shared().url();
    skipRollCall(url, name);
    return RedisLimiter.builder(name, limit).url(url).lease(LONG_LEASE);
  }

  private boolean isSeveral() {
    return backEnd == BackEnd.SEVERAL_MEMBERS;
  }

  private Cap add(Cap cap) {
    created.add(cap);
    return cap;
  }

  /** A Redis younger than the lease spends a second on each new name. This makes the name old. */
  static void skipRollCall(String url, String name) {
    RedisLimiter.builder(name, 1).url(url).lease(Duration.ofMillis(500)).build().close();
  }

  void assertAllReturned() throws InterruptedException {
    for (Cap cap : created) {
      cap.assertAllReturned();
    }
  }

  void close() {
    created.forEach(Cap::close);
  }
}
