package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;
import java.util.function.BiPredicate;

/** Sees every permit of every JVM, and checks the promises that must hold at each step. */
final class SimWitness {
  private final SimClock clock;
  private final long lease;
  private final boolean leasesMayBeLost;
  private final List<Hold> holds = new ArrayList<>();
  private final Map<Line, Integer> lastServed = new HashMap<>();

  /** When each limit was last in force. */
  private final Map<Integer, Long> limits = new HashMap<>();

  private BiConsumer<SimJvm, String> furtherCheck = (jvm, key) -> {};
  private int limit;
  private int allowances;
  private boolean drains;
  private long grants;

  SimWitness(SimClock clock, long lease, boolean leasesMayBeLost) {
    this.clock = clock;
    this.lease = lease;
    this.leasesMayBeLost = leasesMayBeLost;
  }

  static void require(boolean promise, String broken) {
    if (!promise) {
      throw new AssertionError(broken);
    }
  }

  void allow(int units) {
    allowances += units;
  }

  void allowDraining() {
    drains = true;
  }

  void limitIs(int inForce) {
    limits.put(limit, clock.now());
    limit = inForce;
  }

  int limit() {
    return limit;
  }

  long grants() {
    return grants;
  }

  /** A member that is cut off may go on by the limit it last heard, for up to a lease. */
  private int ceiling() {
    return limits.entrySet().stream()
        .filter(entry -> entry.getValue() >= clock.now() - lease)
        .map(Map.Entry::getKey)
        .reduce(limit, Math::max);
  }

  /** Takes note of a grant to the JVM's caller that came {@code ticket}th. */
  Runnable granted(SimJvm jvm, int ticket, Permit permit) {
    return granted(jvm, null, ticket, permit);
  }

  /** The same for a key, whose callers are in order only among themselves. */
  Runnable granted(SimJvm jvm, String key, int ticket, Permit permit) {
    Runnable release = take(new Hold(jvm, key, permit));
    require(
        lastServed.merge(new Line(jvm, key), ticket, Math::max) == ticket,
        "P6: a caller was overtaken");
    return release;
  }

  /** Has a further check made at each grant, with the JVM and the key or null. */
  void checkEachGrant(BiConsumer<SimJvm, String> check) {
    furtherCheck = check;
  }

  /** Returns the valid units of the chosen JVMs and keys, less all that may come on top. */
  long valid(BiPredicate<SimJvm, String> chosen) {
    return holds.stream()
            .filter(hold -> hold.counts() && chosen.test(hold.jvm, hold.key))
            .mapToLong(hold -> hold.permit.weight())
            .sum()
        - allowances;
  }

  /** Takes note of a permit that had no place in the queue. */
  Runnable redeemed(SimJvm jvm, Permit permit) {
    return take(new Hold(jvm, null, permit));
  }

  private Runnable take(Hold hold) {
    SimJvm jvm = hold.jvm;
    Permit permit = hold.permit;
    grants++;
    holds.add(hold);
    permit.revoked().thenAccept(reason -> hold.reason = reason);
    long valid = holds.stream().filter(Hold::counts).mapToLong(h -> h.permit.weight()).sum();
    clock.note(() -> jvm.id() + " grants " + permit.weight() + "; " + valid + " are valid");

    require(permit.isValid(), "P4: " + jvm.id() + " granted a permit under a lease that had ended");
    // An outage allowance comes on top of whatever others hold, even above a lowered limit.
    boolean allowed =
        !jvm.limiter().stats().isReachable()
            && jvm.limiter().stats().inUse() <= jvm.config().allowance();
    require(
        allowed || !hold.counts() || valid <= (long) ceiling() + allowances,
        "P1: " + valid + " units are valid under a limit of " + ceiling());
    if (!allowed && hold.counts()) {
      furtherCheck.accept(jvm, hold.key);
    }
    return () -> {
      holds.remove(hold);
      permit.close();
    };
  }

  void checkStep() {
    holds.removeIf(hold -> hold.jvm.isDead());
    for (Hold hold : holds) {
      boolean valid = hold.isValid();
      require(!valid || hold.invalidSince < 0, "P4: a permit became valid again");
      require(
          leasesMayBeLost
              || hold.reason != Revocation.LEASE_LOST
              || hold.jvm.hasLapsedOnProbation(),
          "P3: a short outage cost " + hold.jvm.id() + " a permit");
      require(drains || hold.reason != Revocation.DRAINED, "P3: a permit was drained unasked");
      if (!valid && (hold.invalidSince < 0 || hold.jvm.isPaused())) {
        hold.invalidSince = clock.now();
        hold.excused |= hold.jvm.isPaused();
      }
      require(
          valid
              || hold.reason != null
              || hold.excused
              || clock.now() - hold.invalidSince < lease / 20,
          "P4: a holder at " + hold.jvm.id() + " was not told of its loss");
    }
  }

  boolean holdsNothing() {
    return holds.isEmpty();
  }

  private record Line(SimJvm jvm, String key) {}

  private static final class Hold {
    final SimJvm jvm;
    final String key;
    final Permit permit;
    Revocation reason;
    long invalidSince = -1;
    boolean excused;

    Hold(SimJvm jvm, String key, Permit permit) {
      this.key = key;
      this.jvm = jvm;
      this.permit = permit;
    }

    /** What a member holds through an outage may come on top of the limit. */
    boolean counts() {
      return isValid() && jvm.config().hold().isZero();
    }

    boolean isValid() {
      return !jvm.isDead() && permit.isValid();
    }
  }
}
