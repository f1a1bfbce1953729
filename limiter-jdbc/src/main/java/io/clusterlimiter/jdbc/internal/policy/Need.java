package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Times.HAND_OVER;
import static io.clusterlimiter.jdbc.internal.policy.Times.QUIET;
import static io.clusterlimiter.jdbc.internal.policy.Times.STUCK;
import static io.clusterlimiter.jdbc.internal.policy.Times.TICK;
import static io.clusterlimiter.jdbc.internal.policy.Times.TURN;

/** How many more connections a pool needs, and how many it can spare, going by its recent usage. */
final class Need {
  /** Units beyond those that threads are ready for, so that hand-overs run beside the connects. */
  private static final int AHEAD = 3;

  /** The average pause goes by about so many of the last. */
  private static final int PAUSES = 8;

  final Ramp ramp;

  private final Peak peak;

  private Usage usage;
  private long now;

  private long waitingSince;
  private long borrowersSince;
  private long borrowerSeenAt;
  private long connectedAt;
  private long shortAt;

  /** The average time for which it has stood still between borrowers. */
  private long pause = TURN;

  Need(long now) {
    this.now = now;
    long longAgo = now - Times.MEMORY;
    usage = new Usage(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, longAgo, longAgo);
    waitingSince = now;
    borrowerSeenAt = longAgo;
    connectedAt = longAgo;
    shortAt = longAgo;
    ramp = new Ramp(now);
    peak = new Peak(now);
  }

  void observe(Usage latest, long time) {
    // A thread may stay on after the last borrower, so a new wait can begin without it.
    if (usage.ready() == 0 || time - borrowerSeenAt > 2 * HAND_OVER + TICK) {
      waitingSince = time;
    }
    borrowersSince = usage.borrowers() > 0 ? borrowersSince : time;
    if (latest.returnedAt() != usage.returnedAt() && usage.stillFor(now) >= HAND_OVER) {
      pause = pauseWithThisOne();
    }
    usage = latest;
    now = time;
    borrowerSeenAt = usage.borrowers() > 0 ? now : borrowerSeenAt;
    shortAt = isShort() ? now : shortAt;
    peak.observe(usage, now);
  }

  /** However long a pause, the next few can make up for it. */
  private long pauseWithThisOne() {
    return Math.min(STUCK, pause + (usage.stillFor(now) - pause) / PAUSES);
  }

  void connecting() {
    waitingSince = now;
    connectedAt = now;
  }

  Usage usage() {
    return usage;
  }

  /** Returns the connections that borrowers need and the pool could soon open. */
  int more() {
    if (usage.ready() == 0 && now - connectedAt >= QUIET) {
      return 0;
    }
    int unserved = usage.borrowers() - usage.opening() - (usage.kept() - usage.lent());
    // Others close connections for what is asked, so first the database must be seen to take some.
    int soon = ramp.extra(now) > 0 ? unserved : usage.ready() + AHEAD;
    int more = Math.min(unserved, isStuck() ? usage.ready() : soon);
    return Math.max(0, Math.min(room(), Math.max(more, lingers() ? 1 : 0)));
  }

  private int room() {
    return usage.maximum() - usage.kept() - usage.opening() - usage.abandoned();
  }

  /**
   * A need outlasts the last borrower by about as long as borrowers had been waiting. So waits that
   * keep recurring add up to a demand, and a chance one costs nobody a connection.
   */
  private boolean lingers() {
    long linger = Math.max(TICK / 2, Math.min(2 * HAND_OVER, borrowerSeenAt - waitingSince));
    return usage.ready() > 0 && now - borrowerSeenAt <= linger;
  }

  /** Returns whether the pool would open one more, for no borrower, if there were room. */
  boolean isBelowFloor() {
    return usage.ready() > 0 && room() > 0 && usage.kept() - usage.lent() < usage.floor();
  }

  /** Returns whether borrowers wait for a unit that is not simply on its way. */
  boolean isShort() {
    return usage.ready() > usage.granted() && now - waitingSince >= HAND_OVER && more() > 0;
  }

  boolean wasShortSince(long time) {
    return isShort() || shortAt - time > 0;
  }

  /** Returns whether borrowers wait for connections that may come back only once they have one. */
  boolean isStuck() {
    return usage.borrowers() > 0
        && usage.lent() > 0
        && Math.min(now - borrowersSince, usage.stillFor(now)) >= STUCK;
  }

  /** Returns whether its load has plainly gone, so that there is no point in waiting to see. */
  boolean hasCooled() {
    return isQuiet() || peak.hasJustFallen(now);
  }

  private boolean isQuiet() {
    return usage.stillFor(now) >= QUIET;
  }

  /**
   * Returns the idle connections that the pool can do without. One in use keeps as many as it lent
   * at once in the last second or so, which sees through many threads that each touch their own.
   * One whose borrowers come a few times a second keeps its last through their pauses, or many of
   * them would wait for a connect.
   */
  int spare() {
    int expected = Math.max(pause, pauseWithThisOne()) < TURN ? 1 : 0;
    int needed = Math.max(expected, isQuiet() ? usage.lent() : peak.get());
    return Math.max(0, Math.min(usage.idle(), usage.kept() - needed));
  }
}
