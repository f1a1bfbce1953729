package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.redis.internal.lease.Request.Ledger;
import org.jspecify.annotations.Nullable;

/**
 * A member's calls to Redis: the one in flight, what the last settled, and when the next is due. It
 * knows nothing of units. Guarded by the engine's lock.
 */
final class Conversation {
  static final long NEVER = Long.MAX_VALUE;

  /** A member that stays silent after a grant is taken for dead, and loses its place. */
  private static final long SIGN_OF_LIFE_NANOS = 50_000_000;

  /** A member that Redis forgets again and again joins only so often, after the first few times. */
  private static final long REJOIN_GAP_NANOS = 100_000_000;

  private static final int PROMPT_REJOINS = 3;
  private static final long UNHURRIED_NANOS = 500_000_000;

  private final MemberConfig config;

  private long seq;
  private @Nullable Request inFlight;
  private Ledger confirmed = Ledger.EMPTY;
  private boolean lastCallVanished;
  private boolean justHeard;
  private boolean mayHaveMissedNews;
  private boolean catchingUp;

  // Times on the engine's clock.
  private long sentAt;
  private long heardAt;
  private long renewAt;
  private long callAgainAt = NEVER;
  private long pausedUntil = NEVER;
  private long wakeWaitersAt = NEVER;
  private long signOfLifeAt = NEVER;
  private long rejoinAt = Long.MIN_VALUE;

  Conversation(MemberConfig config) {
    this.config = config;
  }

  // The call in flight.

  long nextSeq() {
    return ++seq;
  }

  void sent(Request request, long now) {
    inFlight = request;
    sentAt = now;
    signOfLifeAt = NEVER;
    catchingUp = mayHaveMissedNews;
    mayHaveMissedNews = false;
  }

  @Nullable Request inFlight() {
    return inFlight;
  }

  boolean isBusy() {
    return inFlight != null;
  }

  /** Returns when the last request was sent. */
  long sentAt() {
    return sentAt;
  }

  /** Returns when the call in flight will have taken so long, or never if there is none. */
  long lateAt(long patience) {
    return isBusy() ? sentAt + patience : NEVER;
  }

  /** Ends the call. Returns false if it has had an outcome already, or has been given up. */
  boolean end(Request request) {
    boolean awaited = inFlight != null && inFlight.seq() == request.seq();
    if (awaited) {
      inFlight = null;
      lastCallVanished = false;
    }
    return awaited;
  }

  /** Returns when to stop waiting for a call that the link has lost, as it may on a full heap. */
  long vanishesAt() {
    boolean first = inFlight != null && inFlight.known().epoch().isEmpty();
    return lateAt(first ? MemberConfig.LONGEST_CALL.toNanos() : config.backstopNanos());
  }

  /** One lost call is not held against Redis, because a JVM that has been frozen sees the same. */
  boolean hasLostOneAlready() {
    return lastCallVanished;
  }

  void giveUp() {
    inFlight = null;
    lastCallVanished = true;
    mayHaveMissedNews = true;
  }

  // What has been heard.

  /** Returns the last ledger that Redis is known to have. */
  Ledger confirmed() {
    return confirmed;
  }

  void confirm(Ledger ledger) {
    confirmed = ledger;
  }

  /** Takes note of a reply that has renewed the lease. */
  void renewed(Request request, Reply reply, long renewAt, long now) {
    confirmed = request.ledger();
    this.renewAt = renewAt;
    callAgainAt = after(now, reply.callAgainIn());
    justHeard = true;
  }

  /** Takes note of a reply that Redis does not know the member. */
  void unknown(long now) {
    rejoinAt = Math.max(rejoinAt, now - PROMPT_REJOINS * REJOIN_GAP_NANOS) + REJOIN_GAP_NANOS;
  }

  /** Returns the earliest time for a join. */
  long rejoinAt() {
    return rejoinAt;
  }

  void hear(News before, News latest, long now) {
    justHeard |= latest.recall() > before.recall();
    pausedUntil = latest.paused() ? after(now, latest.pausedFor()) : NEVER;
    wakeWaitersAt = after(now, latest.wakeWaitersIn());
    mayHaveMissedNews |= latest.doubted() && !before.doubted(); // It may be able to vouch.
  }

  /** Dates what has just been heard, so that it is exactly as old as the decisions made on it. */
  void dateNews(long now) {
    heardAt = justHeard ? now : heardAt;
    justHeard = false;
  }

  /** Returns when Redis last showed that it answers. */
  long heardAt() {
    return heardAt;
  }

  void granted(long now) {
    signOfLifeAt = Math.min(signOfLifeAt, now + SIGN_OF_LIFE_NANOS);
  }

  /** Has the member call as soon as it can, because its news may be out of date. */
  void missNews() {
    mayHaveMissedNews = true;
  }

  /** Returns whether nothing may have been missed that a reply is still to bring. */
  boolean isUpToDate() {
    return !mayHaveMissedNews && !(isBusy() && catchingUp);
  }

  /**
   * Returns whether the last answer holds for a try that came at {@code since}, and if not has the
   * member ask again. The script may drop a heavy try's place without a word.
   */
  boolean answers(long since) {
    boolean keepsPlace = confirmed.step() <= 1 || confirmed.patient();
    mayHaveMissedNews |= !keepsPlace && sentAt < since;
    return keepsPlace || (sentAt >= since && !isBusy());
  }

  /** Returns when the next call is due, whatever the member has to say. */
  long dueAt(boolean callersWait, long now) {
    long due = Math.min(renewAt, Math.min(callAgainAt, pausedUntil));
    due = callersWait ? Math.min(due, Math.min(wakeWaitersAt, signOfLifeAt)) : due;
    return mayHaveMissedNews ? now : due;
  }

  /** Returns when to call with what is in no hurry. It can ride on a sign of life. */
  long unhurriedAt() {
    return Math.max(sentAt + UNHURRIED_NANOS, signOfLifeAt == NEVER ? sentAt : signOfLifeAt);
  }

  private static long after(long now, long millis) {
    return millis < 0 ? NEVER : now + millis * 1_000_000;
  }
}
