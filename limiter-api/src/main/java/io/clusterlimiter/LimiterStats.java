package io.clusterlimiter;

import java.time.Duration;
import java.util.OptionalInt;

/**
 * A snapshot of one limiter object, cheap enough for a metrics scrape. Totals count from its
 * creation.
 *
 * <p>Only this library implements the interface, and later releases may add methods.
 */
public interface LimiterStats {
  /** Returns the limit in force, as last heard. */
  int limit();

  /**
   * Returns the units of the permits open here, revoked ones included, and of any budgeted
   * connections that are kept without one.
   */
  int inUse();

  /** Returns how many callers wait here. */
  int waiting();

  /**
   * Returns how many permits were granted after a wait, for room or for Redis. Those granted at
   * once are not counted.
   */
  long waitCount();

  /** Returns the total time of the waits in {@link #waitCount()}. */
  Duration waitTime();

  /**
   * Returns how many callers were turned away: no room, no room in time, too heavy, or a full
   * queue.
   */
  long refusalCount();

  /** Returns how many permits were revoked for {@code reason}. */
  long revocationCount(Revocation reason);

  /** Returns whether Redis answers and accepts this member. A local limiter is always reachable. */
  boolean isReachable();

  /**
   * Returns the units held by the waiting member that holds fewest, when that is another member. It
   * is empty when nobody waits, when this member is that poorest one, and whenever a unit given up
   * here could not reach anyone: during an outage or a grace period.
   *
   * <p>Where the limiter is shared by service or by key, the figure is restated to compare with
   * {@link #inUse()}: it is lower only if a unit is owed from here.
   */
  OptionalInt poorestRival();

  /**
   * Returns the bound that callers here meet first, as last heard. Just after a refusal or a
   * timeout, it is the one that caused it.
   */
  default Bound bound() {
    return Bound.LIMIT;
  }
}
