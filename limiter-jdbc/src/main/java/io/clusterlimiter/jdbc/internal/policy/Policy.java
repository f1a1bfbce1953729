package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Member.NOBODY;
import static io.clusterlimiter.jdbc.internal.policy.Times.HAND_OVER;

import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.function.ToIntFunction;

/**
 * Decides, for all the pools on one limiter object, when each opens, keeps and closes a connection.
 *
 * <p>This is a state machine with no threads, I/O or clock of its own. Its caller has each {@link
 * Pool} observe its {@link Usage}, calls {@link #decide}, and carries out each pool's {@link Plan}.
 * The rules are in {@link ByRedis} and {@link ByDatabase}.
 *
 * <p>Going by Redis, the pools here count together against other members. Among themselves they
 * count singly, and whoever else uses the limiter object counts as one more pool. Going by the
 * database, each counts singly, since they may lead to different servers.
 */
public final class Policy {
  /**
   * What the member is to do, beside each pool's plan.
   *
   * @param fetchRoster whether to ask Redis who holds what, for {@link #heard}
   * @param stuck whether to tell Redis that a pool's connections are not coming back
   * @param againIn the longest time until the next decision
   */
  public record Decision(boolean fetchRoster, boolean stuck, long againIn) {}

  private final List<Pool> pools = new ArrayList<>();
  private final LoweredLimit lowered = new LoweredLimit();
  private final Disagreement disagreement;

  /** The units that have been given up, and may not reach a waiter until {@link #arriveBy}. */
  private int onTheWay;

  private long arriveBy;

  private boolean outsidersWait;
  private long outsidersWaitSince;

  public Policy(long now) {
    disagreement = new Disagreement(now);
    arriveBy = now;
  }

  public void add(Pool pool) {
    pools.add(pool);
  }

  public void remove(Pool pool) {
    pools.remove(pool);
  }

  /** Gives each pool a new plan. */
  public Decision decide(Member member, long now) {
    // A grant on its way to a pool must not make it look rich, or it would withdraw and drop it.
    int arriving = Math.max(0, sum(Usage::queued) - member.waiting());
    int mine = member.inUse() - sum(Usage::closing) - arriving;
    lowered.observe(member, mine, sum(Usage::unleased) > 0, now);
    for (Pool pool : pools) {
      if (member.byDatabase() && !pool.goesByDatabase) {
        pool.byDatabase.begin(now);
      }
      pool.goesByDatabase = member.byDatabase();
      pool.byDatabase.services.setClaims(member.claims());
    }
    if (member.byDatabase()) {
      pools.forEach(pool -> pool.plan = pool.byDatabase.plan(member, now));
    } else {
      planByRedis(member, mine, now);
    }

    boolean busy =
        member.byDatabase()
            || member.rival() != NOBODY
            || member.waiting() + sum(Usage::ready) + sum(Usage::granted) > 0
            || lowered.isUnsettled();
    long againIn = busy ? Times.TICK : Times.TURN;
    for (Pool pool : pools) {
      againIn = pool.byRedis.dueWithin(againIn, now);
    }
    return new Decision(
        disagreement.looks(member, pools, now) || (!member.byDatabase() && lowered.looks(now)),
        pools.stream().anyMatch(pool -> pool.need.isStuck() && pool.need.more() > 0),
        againIn);
  }

  private void planByRedis(Member member, int held, long now) {
    int outsiders = outsidersWaiting(member, now);
    int heldByOutsiders = outsiders > 0 ? Math.max(0, held - sum(Usage::held)) : NOBODY;
    int rivalWants = member.rival() == NOBODY ? 0 : Math.max(1, member.asked() - member.free());
    long wantedByStrangers = (long) rivalWants + outsiders + lowered.overdue();
    // What is declared and not yet granted must fit before anything is added to it.
    boolean mayAsk = sum(Usage::unleased) == 0;
    int closing = sum(Usage::closing);
    arriveBy = closing > 0 ? now + HAND_OVER : arriveBy;
    onTheWay = Math.max(closing, now - arriveBy < 0 ? onTheWay : 0);

    int mine = held;
    pools.sort(Comparator.comparingInt(Pool::held).reversed());
    for (Pool pool : pools) {
      int neighbour = heldByOutsiders;
      long wanted = wantedByStrangers;
      for (Pool other : pools) {
        if (other != pool && other.need.isShort()) {
          neighbour = Math.min(neighbour, countsAs(other, held));
          wanted += other.need.more();
        }
      }
      var others =
          new ByRedis.Others(
              new Gap(mine, member.rival()),
              new Gap(pool.need.isShort() ? countsAs(pool, held) : pool.held(), neighbour),
              (int) Math.min(wanted, Integer.MAX_VALUE),
              onTheWay,
              lowered.excess(mine),
              pool.held() < pools.get(0).held() && neighbour >= pool.held());
      pool.plan = pool.byRedis.plan(member, others, mayAsk, now);
      if (pool.plan.close() > 0) {
        mine -= pool.plan.close();
        handingOver(pool.plan.close(), now);
      }
    }
    // Or a neighbour that asks at the same moments would take every turn meant for the stuck one.
    if (pools.stream().anyMatch(pool -> pool.joinsQueue() && pool.need.isStuck())) {
      pools.stream()
          .filter(pool -> pool.joinsQueue() && !pool.need.isStuck())
          .forEach(pool -> pool.plan = pool.plan.withoutAsking());
    }
  }

  /** Returns how many callers of the limiter object, other than pools, are kept waiting. */
  private int outsidersWaiting(Member member, long now) {
    int waiting = member.waiting() - sum(Usage::queued);
    if (waiting > 0 && !outsidersWait) {
      outsidersWaitSince = now;
    }
    outsidersWait = waiting > 0;
    return outsidersWait && now - outsidersWaitSince >= HAND_OVER ? waiting : 0;
  }

  /** A stuck pool counts as two poorer, and so gets a turn at one more than its share. */
  private int countsAs(Pool waiter, int heldHere) {
    int holders = sum(usage -> Math.min(1, usage.held()));
    boolean favoured = waiter.need.isStuck() && Gap.isWithinShare(waiter.held(), holders, heldHere);
    return Math.max(0, waiter.held() - (favoured ? 2 : 0));
  }

  /** Notes that a pool has given up a connection that came back, as its plan said it owed. */
  public void paid(Pool pool, long now) {
    pool.byRedis.standAside(now + HAND_OVER);
    pool.byDatabase.gaveUp(1, now);
    handingOver(1, now);
  }

  private void handingOver(int units, long now) {
    onTheWay += units;
    arriveBy = now + HAND_OVER;
    pools.forEach(pool -> pool.byRedis.forgetGap());
  }

  /** Takes in the roster. Returns whether to tell Redis that the database disagrees with it. */
  public boolean heard(Roster roster) {
    lowered.heard(roster);
    return disagreement.heard(roster, pools);
  }

  private int sum(ToIntFunction<Usage> count) {
    int sum = 0;
    for (Pool pool : pools) {
      sum += count.applyAsInt(pool.need.usage());
    }
    return sum;
  }
}
