package io.clusterlimiter.local.internal;

import io.clusterlimiter.internal.Outlook;
import io.clusterlimiter.internal.PoolSupport;
import java.time.Duration;
import java.util.OptionalInt;

/** What any limiter does for the connection pools under it. One with Redis behind it does more. */
public class Pools implements PoolSupport {
  protected final Engine engine;

  private volatile boolean attached;
  private volatile Duration oldestBorrow = Duration.ZERO;

  public Pools(Engine engine) {
    this.engine = engine;
  }

  /** Comes before every acquire, so it must cost next to nothing. */
  protected void beforeAcquire() {}

  /** Returns the units that count as in use, with a permit or not. Needs the engine's lock. */
  public int inUse() {
    return engine.inUse();
  }

  /** Returns {@link io.clusterlimiter.LimiterStats#poorestRival}. Needs the engine's lock. */
  OptionalInt poorestRival() {
    return engine.supply().poorestRival();
  }

  public final Duration oldestBorrow() {
    return oldestBorrow;
  }

  @Override
  public Outlook outlook() {
    int free = engine.read(() -> Math.max(0, engine.limit() - inUse()));
    return new Outlook(false, true, false, free, 0);
  }

  @Override
  public void attach(boolean marks) {
    attached = true;
  }

  @Override
  public final boolean isAttached() {
    return attached;
  }

  @Override
  public void report(boolean stuck, Duration oldestBorrow) {
    this.oldestBorrow = oldestBorrow;
  }

  /** It is printed with the stats that carry it. */
  @Override
  public final String toString() {
    return attached ? "attached" : "unattached";
  }
}
