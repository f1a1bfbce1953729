package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStatus;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/** Where an engine's units come from. The engine calls it under its lock. */
public interface Supply {
  /**
   * Acts on the engine's state: adds or takes units, {@linkplain Engine#serve() serves} waiters and
   * answers the impatient ones. It is called after every change made under the lock.
   *
   * @return whether permits may come and go without its being told, until a caller has to wait
   */
  boolean settle();

  /** Returns whether the engine's free units are all there are. Called once, without the lock. */
  boolean ownsTheLimit();

  /** Returns the keys, if callers may come with one. Called once, without the lock. */
  default @Nullable KeyTable keys() {
    return null;
  }

  /** Returns what to throw at an impatient caller that got no answer, or null to refuse it. */
  default @Nullable RuntimeException silence() {
    return null;
  }

  default boolean isReachable() {
    return true;
  }

  /** Returns the bound that leaves the engine least room. */
  default Bound bound() {
    return Bound.LIMIT;
  }

  /** Returns the engine's service, if the limiter is shared by service. */
  default LimiterStatus.@Nullable Service service() {
    return null;
  }

  default OptionalInt poorestRival() {
    return OptionalInt.empty();
  }
}
