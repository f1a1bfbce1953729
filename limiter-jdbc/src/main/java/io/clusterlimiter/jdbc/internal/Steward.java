package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/**
 * Decides, for all the pools on one limiter object, which may ask for a unit and which must give
 * one up. The rules:
 *
 * <ol>
 *   <li>While anyone else waits, spare connections close.
 *   <li>A pool that holds more than a waiter stays out of the limiter's queue.
 *   <li>A pool meets a {@link Claim} with one connection at a time: an idle one, or else the next
 *       that comes back.
 *   <li>After a {@link LoweredLimit}, connections close in the same way until the member fits.
 * </ol>
 *
 * <p>Against other members, the pools here count together. Among themselves they count singly, and
 * whoever else uses this limiter object counts as one more pool.
 *
 * <p>Nothing under the lock waits for Redis or the database.
 */
final class Steward {
  /** How often to look while units are contended. HikariCP does not tell when borrowers leave. */
  private static final long BUSY_TICK = MILLISECONDS.toNanos(20);

  /** The largest pool gets this long to pay the member's debt before the others help. */
  private static final long SMALLER_POOL_DELAY = MILLISECONDS.toNanos(300);

  private static final IdentityHashMap<Limiter, Steward> STEWARDS = new IdentityHashMap<>();

  private final Limiter limiter;
  private final ReentrantLock lock = new ReentrantLock();

  // The lock guards all of these.
  private final List<Account> accounts = new ArrayList<>();
  private final LoweredLimit lowered;
  private Limiter.@Nullable Subscription subscription;
  private Crew.@Nullable Task tick;
  private long tickAt;
  private boolean outsidersWait;
  private long outsidersWaitSince;

  private Steward(Limiter limiter) {
    this.limiter = limiter;
    this.lowered = new LoweredLimit(limiter);
  }

  static Account join(Limiter limiter, Share share) {
    synchronized (STEWARDS) {
      Steward steward =
          STEWARDS.containsKey(limiter) ? STEWARDS.get(limiter) : new Steward(limiter);
      Account account = steward.open(share);
      STEWARDS.put(limiter, steward);
      return account;
    }
  }

  private Account open(Share share) {
    lock.lock();
    try {
      // Subscribing anew each time is what refuses a limiter that has been closed.
      Limiter.Subscription renewed = limiter.onDemand(this::review);
      unsubscribe();
      subscription = renewed;
      Account account = new Account(this, share, limiter, lock);
      accounts.add(account);
      review();
      return account;
    } finally {
      lock.unlock();
    }
  }

  void leave(Account account) {
    synchronized (STEWARDS) {
      lock.lock();
      try {
        if (accounts.remove(account) && accounts.isEmpty()) {
          STEWARDS.remove(limiter);
          unsubscribe();
          if (tick != null) {
            tick.cancel();
          }
        }
      } finally {
        lock.unlock();
      }
    }
  }

  private void unsubscribe() {
    if (subscription != null) {
      subscription.close();
    }
  }

  /** Applies the rules to the present state. It is safe to call at any time. */
  void review() {
    lock.lock();
    try {
      if (accounts.isEmpty()) {
        return;
      }
      long now = System.nanoTime();
      boolean contended = true;
      try {
        contended = applyRules(now);
      } finally {
        reviewBy(now, contended ? BUSY_TICK : Holdings.PERIOD);
      }
    } finally {
      lock.unlock();
    }
  }

  private void reviewBy(long now, long delay) {
    if (tick == null || tickAt - now <= 0 || tickAt - now > delay) {
      // In this order, so that an Error cannot leave the steward with no tick at all.
      Crew.Task next = Background.TIMER.after(delay, this::review);
      if (tick != null) {
        tick.cancel();
      }
      tick = next;
      tickAt = now + delay;
    }
  }

  /** Returns whether anything is going on that needs a look soon. */
  private boolean applyRules(long now) {
    record Pool(Account account, int held) {}
    List<Pool> pools = new ArrayList<>();
    int leaving = 0;
    int heldByPools = 0;
    int queued = 0;
    boolean wanting = false;
    for (Account account : accounts) {
      account.observe(now);
      int held = account.held();
      pools.add(new Pool(account, held));
      heldByPools += held;
      leaving += account.share.holdings.leaving();
      queued += account.isQueued() ? 1 : 0;
      wanting |= account.isWanting();
    }
    pools.sort(Comparator.comparingInt(Pool::held).reversed());

    // Read last, so that a connection that closes meanwhile makes this too low, never too high.
    LimiterStats stats = limiter.stats();
    // A grant on its way to a pool must not make it look rich, or it would withdraw and drop it.
    int arriving = Math.max(0, queued - stats.waiting());
    int mine = stats.inUse() - leaving - arriving;
    int rival = stats.poorestRival().orElse(Claim.NOBODY);
    int outsiders =
        outsidersAreShort(stats.waiting() > queued, now)
            ? Math.max(0, mine - heldByPools)
            : Claim.NOBODY;
    lowered.observe(now, stats, mine);

    for (Pool pool : pools) {
      int neighbour = outsiders;
      for (Pool other : pools) {
        if (other.account != pool.account && other.account.isShort(now)) {
          neighbour = Math.min(neighbour, other.held);
        }
      }
      long delay = pool.held < pools.get(0).held && neighbour >= pool.held ? SMALLER_POOL_DELAY : 0;
      Claim onPool = new Claim(pool.held, neighbour);
      mine -= settle(pool.account, new Claim(mine, rival), onPool, delay, now);
    }
    return wanting || outsidersWait || rival != Claim.NOBODY || lowered.isUnsettled();
  }

  private boolean outsidersAreShort(boolean waitNow, long now) {
    if (waitNow && !outsidersWait) {
      outsidersWaitSince = now;
    }
    outsidersWait = waitNow;
    return waitNow && now - outsidersWaitSince >= Account.SHORTAGE;
  }

  /** Applies the rules to one pool, and returns how many connections it gave up. */
  private int settle(Account account, Claim onMember, Claim onPool, long delay, long now) {
    Share share = account.share;
    boolean richer = onMember.mine() > onMember.theirs() || onPool.mine() > onPool.theirs();
    account.queueIf(!richer || onPool.mine() == 0, now);

    boolean demand =
        onMember.theirs() != Claim.NOBODY || onPool.theirs() != Claim.NOBODY || lowered.isOverdue();
    int closed = share.closeIdle(account.spare(demand, now), now, this::forgetClaims);
    int excess = onMember.mine() - closed - lowered.ceiling();
    boolean due = closed == 0 && account.isDue(onMember.or(onPool), delay, now);
    int owed = Math.max(excess, due ? 1 : 0);
    int paid = share.closeIdle(owed, now, () -> paid(account));
    account.setOwing(paid < owed);
    return closed + paid;
  }

  /** Notes that a pool has retired a connection that it owed, before the unit is released. */
  void paid(Account account) {
    account.standAside(System.nanoTime());
    forgetClaims();
  }

  /** A unit is on its way to the waiter, so any claim that outlasts it starts afresh. */
  private void forgetClaims() {
    accounts.forEach(Account::forgetClaim);
  }
}
