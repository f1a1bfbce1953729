package io.clusterlimiter.internal;

import io.clusterlimiter.LimiterStatus;
import org.jspecify.annotations.Nullable;

/** What a limiter's stats know of services and keys, for meters. No method calls Redis. */
public interface Breakdown {
  /**
   * Returns this member's service as last heard, or null unless the limiter is shared by service.
   */
  LimiterStatus.@Nullable Service service();

  /** Returns how many keys have a holder or a waiter here, or -1 if the limiter has no keys. */
  int keysInUse();

  /** Returns the most units that the open permits of one key have here. It looks at every key. */
  int busiestKeyUnits();
}
