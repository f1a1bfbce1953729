package io.clusterlimiter.it;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;

/** Makes one test's limiters on one back end, and checks and closes them after the test. */
public final class Caps {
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
    Supplier<Limiter> join = () -> LocalLimiter.builder(name, limit).maxWaiters(maxWaiters).build();
    Cap cap = new Cap(name, backEnd == BackEnd.SEVERAL_MEMBERS, join);
    created.add(cap);
    return cap;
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
