package io.clusterlimiter.jdbc.internal.budget;

import static java.lang.System.Logger.Level.INFO;
import static java.lang.System.Logger.Level.WARNING;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.Outlook;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.jdbc.internal.policy.Member;
import io.clusterlimiter.jdbc.internal.policy.Policy;
import io.clusterlimiter.jdbc.internal.policy.Times;
import java.lang.ref.WeakReference;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.WeakHashMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Runs the {@link Policy} for all the shares on one limiter object: each <em>review</em> tells it
 * how things stand, and has the shares carry out its plans. Nothing under the lock waits for Redis
 * or the database.
 */
final class Budget {
  /** A budget lives for as long as a share has it. */
  private static final Map<PoolSupport, WeakReference<Budget>> BUDGETS = new WeakHashMap<>();

  final PoolSupport support;
  final ReentrantLock lock = new ReentrantLock();

  private final Limiter limiter;

  // The lock guards all of these.
  private final Policy policy = new Policy(System.nanoTime());
  private final List<Share> shares = new ArrayList<>();
  private Limiter.@Nullable Subscription subscription;
  private Crew.@Nullable Task tick;
  private long tickAt;
  private @Nullable CompletableFuture<LimiterStatus> status;
  private int declared;
  private boolean byDatabase;
  private boolean witnessed = true;
  private boolean strangersLogged;

  private Budget(Limiter limiter, PoolSupport support) {
    this.limiter = limiter;
    this.support = support;
  }

  static Budget of(Limiter limiter) {
    PoolSupport support = PoolSupport.of(limiter);
    synchronized (BUDGETS) {
      WeakReference<Budget> known = BUDGETS.get(support);
      Budget budget = known == null ? null : known.get();
      if (budget == null) {
        budget = new Budget(limiter, support);
        BUDGETS.put(support, new WeakReference<>(budget));
      }
      return budget;
    }
  }

  /** Has the share reviewed from now on, until it is dormant. Throws if the limiter is closed. */
  void join(Share share) {
    lock.lock();
    try {
      if (!shares.contains(share)) {
        // Subscribing anew each time is what refuses a limiter that has been closed.
        Limiter.Subscription renewed = limiter.onDemand(this::review);
        unsubscribe();
        subscription = renewed;
        shares.add(share);
        policy.add(share.pool);
      }
    } finally {
      lock.unlock();
    }
  }

  <T> T locked(Supplier<T> step) {
    lock.lock();
    try {
      return step.get();
    } finally {
      lock.unlock();
    }
  }

  void withLock(Runnable step) {
    lock.lock();
    try {
      step.run();
    } finally {
      lock.unlock();
    }
  }

  private void unsubscribe() {
    if (subscription != null) {
      subscription.close();
    }
  }

  /**
   * Reviews the present state. It is safe to call at any time, and does nothing within a review.
   */
  void review() {
    if (!lock.isHeldByCurrentThread()) {
      withLock(this::reviewLocked);
    }
  }

  void reviewLocked() {
    long now = System.nanoTime();
    long againIn = Times.HAND_OVER;
    try {
      againIn = decideAndAct(now);
    } finally {
      if (!shares.isEmpty()) {
        reviewBy(now, againIn);
      } else if (tick != null) {
        unsubscribe();
        tick.cancel();
        tick = null;
      }
    }
  }

  private void reviewBy(long now, long delay) {
    if (tick == null || tickAt - now <= 0 || tickAt - now > delay) {
      // In this order, so that an Error cannot leave the budget with no tick at all.
      Crew.Task next = Background.TIMER.after(delay, this::review);
      if (tick != null) {
        tick.cancel();
      }
      tick = next;
      tickAt = now + delay;
    }
  }

  private long decideAndAct(long now) {
    Outlook outlook = support.outlook();
    if (outlook.byDatabase() != byDatabase || outlook.witnessed() != witnessed) {
      logChange(outlook);
    }
    settlePermits(outlook);
    shares.forEach(share -> share.observe(now));
    takeInStatus();

    // Read last, so that a connection that closes meanwhile makes this too low, never too high.
    LimiterStats stats = limiter.stats();
    Member member =
        new Member(
            stats.limit(),
            outlook.byDatabase(),
            outlook.granting(),
            stats.inUse(),
            stats.waiting(),
            outlook.free(),
            stats.poorestRival().orElse(Member.NOBODY),
            outlook.asked(),
            Holders.claims(support.shares(), stats.limit()));
    Policy.Decision decision = policy.decide(member, now);

    long oldest = shares.stream().mapToLong(s -> s.connections.oldestBorrow(now)).max().orElse(0);
    support.report(decision.stuck(), Duration.ofNanos(oldest));
    for (Share share : List.copyOf(shares)) {
      share.act(now);
      if (share.isDormant()) {
        shares.remove(share);
        policy.remove(share.pool);
      }
    }
    if (shares.isEmpty()) {
      declare();
      support.report(false, Duration.ZERO);
    } else if (decision.fetchRoster() && status == null) {
      status = Background.call(limiter::status);
    }
    return decision.againIn();
  }

  /**
   * Keeps Redis's count true of connections that have no valid permit: they are declared, and get
   * permits again when Redis has room for them. None is closed for that.
   */
  private void settlePermits(Outlook outlook) {
    shares.forEach(share -> share.setWitnessed(outlook.witnessed()));
    // First, so that the count does not dip when the revoked permits are closed.
    declare();
    if (declared > 0) {
      shares.forEach(Share::renewPermits);
      declare();
    }
  }

  private void declare() {
    boolean needed = shares.stream().anyMatch(Share::mustDeclare);
    int units = needed ? shares.stream().mapToInt(Share::unitsInUse).sum() : 0;
    if (units != declared) {
      support.declare(units);
      declared = units;
    }
  }

  private void takeInStatus() {
    CompletableFuture<LimiterStatus> fetched = status;
    if (fetched == null || !fetched.isDone()) {
      return;
    }
    status = null;
    if (!fetched.isCompletedExceptionally() && policy.heard(Holders.roster(fetched.join()))) {
      support.dispute();
      shares.forEach(share -> logStrangers(share, fetched.join()));
    }
  }

  /** Has a pool give up a connection on its way back, if it still owes one. */
  boolean collect(Share share, KeptConnection returning) {
    lock.lock();
    try {
      // What was owed a moment ago may have been paid by an idle connection or another borrower.
      reviewLocked();
      if (!share.pool.plan().owes()) {
        return false;
      }
      returning.retire();
      policy.paid(share.pool, System.nanoTime());
      reviewLocked();
      return true;
    } finally {
      lock.unlock();
    }
  }

  private void logChange(Outlook outlook) {
    if (!new Refusals(limiter).isLimiterOpen()) {
      return;
    }
    // A share whose own marks are off has said why.
    if (witnessed && !outlook.witnessed() && shares.stream().noneMatch(s -> s.marks.isOff())) {
      log(
          WARNING,
          "pools need Redis for as long as this limiter has a user that the database cannot count:"
              + " a member of 0.1.0, a pool with no witness, a caller that takes plain permits, or a"
              + " member with no pool");
    }
    witnessed = outlook.witnessed();
    if (outlook.byDatabase() == byDatabase) {
      return;
    }
    byDatabase = outlook.byDatabase();
    strangersLogged &= byDatabase;
    String why =
        outlook.granting()
            ? "it may count connections that Redis does not"
            : "Redis is out of reach or recovering";
    log(
        INFO,
        byDatabase
            ? "pools go by the database's list, because " + why
            : "pools go by Redis's grants again");
  }

  private void logStrangers(Share share, LimiterStatus known) {
    String strangers = strangersLogged ? "" : Holders.strangers(share.marks.lastList(), known);
    if (!strangers.isEmpty()) {
      strangersLogged = true;
      log(
          WARNING,
          strangers
              + ". A JVM may be frozen or cut off, or Redis may have two primaries. If it is another"
              + " environment on this database server, give one of them its own keyPrefix or limiter"
              + " name; until then the two share one limit.");
    }
  }

  private void log(System.Logger.Level level, String event) {
    Log.later(level, limiter.name() + ": " + event);
  }
}
