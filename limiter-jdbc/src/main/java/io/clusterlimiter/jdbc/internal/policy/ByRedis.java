package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Times.HAND_OVER;
import static io.clusterlimiter.jdbc.internal.policy.Times.TURN;

import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/**
 * One pool's rules while it goes by Redis's grants.
 *
 * <ol>
 *   <li>It asks for the units that it needs, unless a waiter holds fewer.
 *   <li>While others wait, it closes about as many spare connections as they ask for.
 *   <li>For an unfair {@link Gap} it gives up one connection at a time: an idle one, or else the
 *       next that comes back. After a {@link LoweredLimit} it does so until the member fits.
 *   <li>It fills its floor only from units that are free.
 * </ol>
 */
final class ByRedis {
  /**
   * What others want of this pool.
   *
   * @param members this member against the poorest other that waits
   * @param pools this pool against the poorest other user of the same limiter object that waits
   * @param wanted the units that they wait for
   * @param onTheWay the units that this member has given up too lately for {@code wanted} to show
   *     it
   * @param excess the units that this member holds beyond what a lowered limit leaves it
   * @param follows whether a larger pool here should give first
   */
  record Others(Gap members, Gap pools, int wanted, int onTheWay, int excess, boolean follows) {}

  /**
   * The most units to have on their way. Sessions that end take the server's time from new ones.
   */
  private static final int BATCH = 16;

  private final Need need;
  private final RandomGenerator random;

  private long askAt;
  private long floorAt;

  private boolean wanted;
  private long wantedSince;
  private long spareAt;
  private int spared;

  private @Nullable Gap unfair;
  private long dueAt;

  ByRedis(Need need, RandomGenerator random, long now) {
    this.need = need;
    this.random = random;
    askAt = now;
    floorAt = now;
    spareAt = now;
  }

  Plan plan(Member member, Others others, boolean mayAsk, long now) {
    Usage usage = need.usage();
    int spare = spare(others.wanted(), others.onTheWay(), now);
    int due = isDue(others, now) && need.spare() == 0 ? instalment(others) : 0;
    int owed = Math.max(others.excess() - spare, due);
    int close = Math.min(usage.idle(), spare + owed);
    if (close > 0) {
      standAside(now + HAND_OVER);
    }

    int more = need.more();
    if (more == 0 && need.isBelowFloor() && member.free() > 0 && now - floorAt >= 0) {
      more = 1;
    }
    // A stuck pool may go one further than a busy one, whose connections come back.
    long lead = Math.max(others.members().width(), others.pools().width());
    long fair = 1 - lead + (need.isStuck() ? 1 : 0);
    int ask = (int) Math.min(more - usage.granted(), usage.held() == 0 ? Math.max(1, fair) : fair);
    int hold = (int) Math.min(more, Math.max(1, fair + usage.granted()));
    boolean asks = mayAsk && now - askAt >= 0;
    return new Plan(
        asks ? Math.max(0, ask) : 0,
        hold,
        need.ramp.extra(now),
        false,
        false,
        close,
        close < spare + owed);
  }

  /** Returns how many spare connections to close for those who wait. */
  private int spare(int units, int onTheWay, long now) {
    if (units > 0 && !wanted) {
      wantedSince = now;
      // Other pools hear of the same waiter, and one that acts may be enough.
      spareAt = now + random.nextLong(HAND_OVER);
      spared = 0;
    }
    wanted = units > 0;
    if (!wanted) {
      return 0;
    }
    floorAt = now + Times.STUCK;
    boolean eager = need.hasCooled() && need.spare() > need.usage().floor();
    if (now - spareAt < 0 || (!eager && now - wantedSince < HAND_OVER + Times.TICK)) {
      return 0;
    }
    // A heavy waiter in this JVM does not say how many it needs.
    int asked = Math.min(BATCH, onTheWay > 0 ? units : Math.max(units, spared / 2));
    int count = Math.max(0, Math.min(need.spare(), asked - onTheWay));
    spared += count;
    return count;
  }

  /** Returns how many to give up for a gap that is due. Any beyond the first must be idle. */
  private int instalment(Others others) {
    int asked = Math.min(BATCH, others.wanted()) - others.onTheWay();
    int most = others.members().or(others.pools()).instalment();
    return Math.max(1, Math.min(need.usage().idle(), Math.min(asked, most)));
  }

  /** Notes the gap that presses hardest, and returns whether the time to narrow it has come. */
  private boolean isDue(Others others, long now) {
    Usage usage = need.usage();
    Gap gap = others.members().or(others.pools());
    if (!gap.isUnfair() || usage.kept() == 0) {
      unfair = null;
      return false;
    }
    if (!gap.equals(unfair)) {
      long turnLeft = usage.held() == 1 ? TURN - (now - usage.openedAt()) : 0;
      long at = now + Math.max(turnLeft, others.follows() ? TURN / 2 : 0) + gap.patience(random);
      // A gap whose figures keep changing must still fall due.
      dueAt = unfair == null || at - dueAt < 0 ? at : dueAt;
      unfair = gap;
    }
    return now - dueAt >= 0;
  }

  /** Returns how soon a gap falls due, if that is within {@code nanos}. */
  long dueWithin(long nanos, long now) {
    return unfair != null && dueAt - now > 0 ? Math.min(nanos, dueAt - now) : nanos;
  }

  /** Leaves the queue for a while, or the pool would take back the unit that it is giving up. */
  void standAside(long until) {
    askAt = until - askAt > 0 ? until : askAt;
  }

  /** A unit is on its way to the waiter, so any gap that outlasts it starts afresh. */
  void forgetGap() {
    unfair = null;
  }
}
