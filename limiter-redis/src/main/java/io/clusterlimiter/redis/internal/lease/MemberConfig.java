package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.internal.ServiceShares;
import io.clusterlimiter.internal.ServiceShares.Terms;
import java.time.Duration;
import java.util.HexFormat;
import org.jspecify.annotations.Nullable;

/**
 * What a member is built with, and the times that follow from its lease.
 *
 * @param id unique, and of letters and digits only
 * @param allowance the units it may use while Redis is unreachable
 * @param hold for how long past its trust it keeps its permits if Redis is unreachable
 * @param terms what it states for its service, or null
 * @param perKey its limit for each key, or 0 if it has no keys
 */
public record MemberConfig(
    String id,
    int limit,
    Duration lease,
    boolean strict,
    int allowance,
    Duration hold,
    String service,
    @Nullable Terms terms,
    int perKey) {
  /** As in the script: the least that a grace lasts, and so the longest lease on probation. */
  public static final Duration ROLL_CALL = Duration.ofSeconds(1);

  /**
   * The link bounds its own calls, in a way that allows for a JVM short of CPU. This is only for
   * the case that it does not, and must outlast such a JVM's loading of the client's classes: 3 s
   * of CPU before the first command, which is over a minute with a fortieth of the machine.
   */
  public static final Duration LONGEST_CALL = Duration.ofMinutes(3);

  /** A visitor has no limit or lease of its own, so these are the least that they can be. */
  public static final MemberConfig VISITOR =
      new MemberConfig("visitor", 1, Duration.ZERO, false, 0, Duration.ZERO);

  /** Creates one that states nothing for a service or for keys. */
  public MemberConfig(
      String id, int limit, Duration lease, boolean strict, int allowance, Duration hold) {
    this(id, limit, lease, strict, allowance, hold, "unnamed", null, 0);
  }

  /** Returns an id with those random bits, but for the few by which a mark names the service. */
  public static String newId(long random, String service) {
    long mask = ((1L << ServiceShares.SERVICE_BITS) - 1) << ServiceShares.MEMBER_BITS;
    long mark = (long) Division.markOf(Division.tagOf(service)) << ServiceShares.MEMBER_BITS;
    return HexFormat.of().toHexDigits((random & ~mask) | mark);
  }

  /** Returns the times that apply while no other member may know of this one. */
  MemberConfig onProbation() {
    Duration brief = lease.compareTo(ROLL_CALL) < 0 ? lease : ROLL_CALL;
    return new MemberConfig(id, limit, brief, strict, allowance, Duration.ZERO);
  }

  /** Two renewals fit in the half of a lease that an outage may take. */
  long renewalNanos() {
    return lease.toNanos() / 5;
  }

  /** The margin covers clocks that run at different rates, and gives holders time to stop. */
  long trustNanos() {
    return trustNanos(lease);
  }

  /** Returns the trust in units that Redis keeps for so long, with the margin of a whole lease. */
  long trustNanos(Duration kept) {
    return Math.min(kept.toNanos(), lease.toNanos()) - lease.toNanos() / 10;
  }

  /** Short enough to find a dead connection and renew over a new one before trust runs out. */
  public Duration callTimeout() {
    return Duration.ofMillis(Math.max(250, Math.min(2000, lease.toMillis() / 8)));
  }

  /** Longer than the link takes over any call, and at the default lease still in time to renew. */
  long backstopNanos() {
    return 4 * callTimeout().toNanos();
  }
}
