package io.clusterlimiter.internal;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * What a connection budget needs of a limiter beyond {@link Limiter}. No method waits for Redis, or
 * throws because the limiter is closed. The defaults are for a limiter with no Redis behind it.
 */
public interface PoolSupport {
  /** Returns the same object for a limiter of this library and for any view of it. */
  static PoolSupport of(Limiter limiter) {
    if (limiter.stats() instanceof Carrier carrier) {
      return carrier.poolSupport();
    }
    return () -> {
      var stats = limiter.stats();
      return new Outlook(false, true, false, Math.max(0, stats.limit() - stats.inUse()), 0);
    };
  }

  /** Returns the members whose leases ended lately without their leaving. */
  static List<LimiterStatus.Member> lapsed(LimiterStatus status) {
    return status instanceof WithLapsed known ? known.lapsed() : List.of();
  }

  /**
   * Returns the outlook. Once a pool is attached, demand listeners run when whom pools go by may
   * have changed, though not when a call becomes overdue.
   */
  Outlook outlook();

  /** Returns the services' terms as last heard or, if Redis never answered, as stated here. */
  default ServiceShares shares() {
    return ServiceShares.NONE;
  }

  /** Returns what names the limiter and this member in a database, or null if none is needed. */
  default @Nullable Names names() {
    return null;
  }

  /**
   * Says that a source of connections is under this limiter, and whether it marks them. One that
   * does not, or any acquire outside {@link #forPool}, makes this an unmarked member for good.
   */
  default void attach(boolean marks) {}

  /** Returns whether {@link #attach} has been called. */
  default boolean isAttached() {
    return false;
  }

  /**
   * Returns whether a pool is attached that goes by Redis or the database, as no local one does.
   */
  default boolean hasSharedPools() {
    return isAttached() && names() != null;
  }

  /** Runs an acquire, on this thread, whose permit is for a connection. */
  default <T> T forPool(Supplier<T> acquire) {
    return acquire.get();
  }

  /**
   * Has Redis count at least so many units for this member, granted or not, from when it can next
   * be reached. Units that are only declared are never handed to a caller. A permit that a pool
   * acquires meanwhile covers one of them, unless the member is unmarked: it then comes on top.
   */
  default void declare(int units) {}

  /**
   * Returns a valid permit for one unit that is declared and has none. Returns null until Redis has
   * counted the declaration, is granting, and finds no more held than the limit.
   */
  default @Nullable Permit redeem() {
    return null;
  }

  /** Has all members hear for the next few seconds that the database disagrees with Redis. */
  default void dispute() {}

  /**
   * Passes on how the pools here are doing.
   *
   * @param stuck whether one waits while none of its connections comes back
   * @param oldestBorrow how long the connection that was lent first has been out, or zero
   */
  default void report(boolean stuck, Duration oldestBorrow) {}

  /** The limiter's key prefix and name, and the member's id. */
  record Names(String prefix, String limiter, String member) {}

  /** A limiter's stats lead here, since every view of a limiter passes them on as they are. */
  interface Carrier {
    PoolSupport poolSupport();
  }

  /** A status that remembers lapsed members. They hold no units. */
  interface WithLapsed {
    List<LimiterStatus.Member> lapsed();
  }
}
