package io.clusterlimiter.jdbc.internal.policy;

import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/** What the {@link Policy} remembers of one pool, or of one unpooled source. */
public final class Pool {
  /** What becomes of a new connection that has marked itself. */
  public enum Verdict {
    KEEP,
    COUNT_AGAIN,
    CLOSE
  }

  /** What keeps a pool from growing, by the database's list. */
  public enum Stop {
    LIMIT,
    CEILING,
    RESERVE
  }

  final Need need;
  final ByRedis byRedis;
  final ByDatabase byDatabase;

  Plan plan = Plan.NOTHING;
  boolean goesByDatabase;

  /** A list that has not yet been compared with Redis's. */
  @Nullable Listing uncompared;

  /** Whether the database has refused a connection that Redis granted. */
  boolean contradicted;

  /**
   * Creates a pool with no connections.
   *
   * @param holder what its marks say
   * @param reads whether it ever has a connection to itself, on which to read the list
   */
  public Pool(int holder, boolean reads, RandomGenerator random, long now) {
    need = new Need(now);
    byRedis = new ByRedis(need, random, now);
    byDatabase = new ByDatabase(holder, reads, need, random, now);
  }

  /** Takes in the usage on which the next decision is to rest. */
  public void observe(Usage usage, long now) {
    need.observe(usage, now);
  }

  /** Returns this pool's part of the last decision. */
  public Plan plan() {
    return plan;
  }

  /** Notes that a connect has begun, with a unit or as a knock. */
  public void connecting() {
    need.connecting();
  }

  /** Notes that a connect which began at {@code start} has given the pool a connection. */
  public void connected(long start, long now) {
    need.ramp.succeeded(start, now);
  }

  /** Notes that a connect has failed, or was turned away. */
  public void connectFailed(long now) {
    need.ramp.failed(now);
  }

  /** Notes that the list is about to be read, as the plan says, or that it could not be. */
  public void reading(long now) {
    byDatabase.reading(now);
  }

  /** Takes in a list in which {@code own} of the marks are on connections that this pool keeps. */
  public void listed(Listing listing, int own, int limit, long now) {
    uncompared = listing;
    byDatabase.listed(listing, own, limit, now);
  }

  /** Returns whether the count alone lets a new connection stay. If not, {@link #judge} decides. */
  public boolean keepsAtOnce(int marks, boolean granted, int limit) {
    boolean keeps = granted && marks <= Math.min(limit, byDatabase.services.ceiling());
    if (keeps) {
      byDatabase.knocks.admitted();
    }
    return keeps;
  }

  /**
   * Judges a new connection by a list that was read after it marked itself, and which {@code own}
   * counts it in.
   *
   * <p>This is the whole of the cap: none is kept if the list is over the limit. Among any
   * connections that are kept together, the last to mark itself has counted all the others. The
   * same goes for a service's ceiling.
   */
  public Verdict judge(
      Listing listing, int own, boolean granted, int limit, long markedAt, long now) {
    listed(listing, own, limit, now);
    boolean within = listing.total() <= limit && byDatabase.services.isWithinCeiling(own);
    if (within && (granted || byDatabase.fits(own - 1, limit))) {
      byDatabase.knocks.admitted();
      return Verdict.KEEP;
    }
    // A session outlives its client's close for a moment, and its unit can get here sooner.
    if (granted && now - markedAt < Times.READING) {
      return Verdict.COUNT_AGAIN;
    }
    byDatabase.knocks.turnedAway(listing, limit, now);
    if (granted) {
      contradicted = true;
      byRedis.standAside(byDatabase.knocks.nextAt());
    }
    return Verdict.CLOSE;
  }

  /** Returns what the last list, of so many, had reached but for the door; or null. */
  public @Nullable Stop stopAt(int total, int limit) {
    Services services = byDatabase.services;
    return limit > 0 && total >= services.limitHere(limit) - 1 ? services.stop(limit) : null;
  }

  /** Returns whether the budget is keeping borrowers waiting now, or has done after that time. */
  public boolean wasShortSince(long time) {
    return need.wasShortSince(time);
  }

  boolean joinsQueue() {
    return plan.ask() > 0 && need.usage().queued() == 0;
  }

  int held() {
    return need.usage().held();
  }
}
