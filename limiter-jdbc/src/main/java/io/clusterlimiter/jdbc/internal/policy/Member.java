package io.clusterlimiter.jdbc.internal.policy;

import java.util.Map;

/**
 * What the limiter object that the pools share knows at this moment.
 *
 * @param limit as last heard, or as configured if Redis was never reached
 * @param byDatabase whether pools go by the database's list, rather than by Redis's grants
 * @param granting whether Redis answers and is not in grace
 * @param inUse the units held here, by pools and by any other callers
 * @param waiting the requests in the queue here
 * @param free the units that no member holds
 * @param rival the units held by the poorest other member that waits, or {@link #NOBODY}
 * @param asked the units that it waits for
 * @param claims as last heard, by what marks say of each service; empty unless any states terms
 */
public record Member(
    int limit,
    boolean byDatabase,
    boolean granting,
    int inUse,
    int waiting,
    int free,
    int rival,
    int asked,
    Map<Integer, Claim> claims) {

  /** Stands for what a waiter holds when there is none. */
  public static final int NOBODY = Integer.MAX_VALUE;
}
