package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.Lock;
import org.jspecify.annotations.Nullable;

/**
 * What one pool wants from the budget, and what it owes. The steward's lock guards this: the pool
 * calls the methods that take it, and the steward calls the others while it holds it.
 */
final class Account {
  /**
   * After its last borrower was served, a pool stays in the limiter's queue for as long as its
   * borrowers had been waiting, within these bounds. So waits that keep recurring add up to a
   * demand, and a chance one costs nobody a connection.
   */
  private static final long MIN_LINGER = MILLISECONDS.toNanos(15);

  private static final long MAX_LINGER = MILLISECONDS.toNanos(100);

  /** A pool in use closes its spare connections only for a demand that lasts this long. */
  private static final long INSISTENCE = MILLISECONDS.toNanos(60);

  /** A shorter wait is just the trip to Redis, and no sign that the budget is short. */
  static final long SHORTAGE = MILLISECONDS.toNanos(40);

  /** A unit that was given up needs this long to leave, or the pool would take it back itself. */
  private static final long HAND_OVER = MILLISECONDS.toNanos(50);

  final Share share;

  private final Steward steward;
  private final Limiter limiter;
  private final Lock lock;
  private final Condition answered;

  /** HikariCP's one connecting thread is waiting for a unit. */
  private boolean wanting;

  /** That thread has its unit, and is connecting. */
  private boolean connecting;

  private long wantingSince;
  private long borrowerSeenAt;
  private long shortAt;
  private long askNotBefore;
  private boolean stopped;

  /** The pool's place in the limiter's queue. There is one only while it is wanting. */
  private @Nullable CompletableFuture<Permit> ask;

  private boolean demanded;
  private long demandedSince;
  private @Nullable Claim claim;
  private long claimDueAt;

  /** Lets a returning borrower skip the lock when nothing is owed, as is nearly always so. */
  private volatile boolean owing;

  Account(Steward steward, Share share, Limiter limiter, Lock lock) {
    this.steward = steward;
    this.share = share;
    this.limiter = limiter;
    this.lock = lock;
    this.answered = lock.newCondition();
    this.shortAt = System.nanoTime();
    this.askNotBefore = shortAt;
  }

  /**
   * Waits for a unit, and throws what the limiter throws. Returns null after {@code maxWait}
   * nanoseconds, after {@code maxAlone} with no borrower waiting, or if the pool closes.
   */
  @Nullable Permit acquire(long maxWait, long maxAlone) throws InterruptedException {
    lock.lock();
    try {
      long start = System.nanoTime();
      wanting = true;
      wantingSince = start;
      borrowerSeenAt = start;
      steward.review();
      while (ask == null || !ask.isDone()) {
        long now = System.nanoTime();
        long left = Math.min(maxWait - (now - start), maxAlone - (now - borrowerSeenAt));
        if (stopped || left <= 0) {
          return null;
        }
        var unused = answered.awaitNanos(left);
      }
      CompletableFuture<Permit> answer = ask;
      ask = null;
      Permit permit = answer.join();
      connecting = true;
      return permit;
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    } finally {
      wanting = false;
      if (ask != null && !ask.cancel(false)) {
        var unused = ask.thenAccept(Permit::close);
      }
      ask = null;
      lock.unlock();
    }
  }

  /** Ends the connecting that followed {@link #acquire}, with null if it failed. */
  void connected(@Nullable PooledConnection physical) {
    lock.lock();
    try {
      connecting = false;
      if (physical != null) {
        share.holdings.add(physical);
      }
    } finally {
      lock.unlock();
    }
  }

  /** Retires a connection on its way back from its borrower, if one is owed. */
  boolean collect(PooledConnection physical) {
    if (!owing) {
      return false;
    }
    lock.lock();
    try {
      // What was owed a moment ago may have been paid by an idle connection or another borrower.
      steward.review();
      if (!owing) {
        return false;
      }
      physical.retire();
      steward.paid(this);
      steward.review();
      return true;
    } finally {
      lock.unlock();
    }
  }

  /** Returns whether the budget is keeping the pool waiting now, or has done after {@code time}. */
  boolean wasShortSince(long time) {
    lock.lock();
    try {
      return isKeptWaiting(System.nanoTime()) || shortAt - time > 0;
    } finally {
      lock.unlock();
    }
  }

  void stop() {
    lock.lock();
    try {
      stopped = true;
      answered.signalAll();
    } finally {
      lock.unlock();
    }
  }

  void leave() {
    steward.leave(this);
  }

  private void wake() {
    lock.lock();
    try {
      answered.signalAll();
    } finally {
      lock.unlock();
    }
  }

  // The steward's side.

  void observe(long now) {
    share.observe(now);
    if (wanting && share.hasBorrowers()) {
      if (now - borrowerSeenAt > MAX_LINGER && ask == null) {
        // The thread stayed on after the last borrower, and a new wait begins here.
        wantingSince = now;
      }
      borrowerSeenAt = now;
    }
    if (isShort(now)) {
      shortAt = now;
    }
  }

  /** Returns the units that the pool has and is not giving back. */
  int held() {
    return share.holdings.kept() + (connecting || (ask != null && ask.isDone()) ? 1 : 0);
  }

  boolean isWanting() {
    return wanting;
  }

  boolean isQueued() {
    return ask != null && !ask.isDone();
  }

  /** Returns whether borrowers are waiting for a unit that is not simply on its way. */
  boolean isShort(long now) {
    return needsUnit(now) && isKeptWaiting(now);
  }

  private boolean isKeptWaiting(long now) {
    return wanting && now - wantingSince >= SHORTAGE && (ask == null || !ask.isDone());
  }

  private boolean needsUnit(long now) {
    long linger = Math.max(MIN_LINGER, Math.min(MAX_LINGER, borrowerSeenAt - wantingSince));
    return wanting && !stopped && now - borrowerSeenAt <= linger;
  }

  /** Joins or leaves the limiter's queue. */
  void queueIf(boolean allowed, long now) {
    if (!allowed || !needsUnit(now) || now - askNotBefore < 0) {
      withdraw();
    } else if (ask == null) {
      try {
        ask = limiter.acquireAsync(1);
      } catch (RuntimeException e) {
        ask = CompletableFuture.failedFuture(e);
      }
      var unused = ask.whenComplete((permit, failure) -> wake());
    }
  }

  /** If the grant has won the race, the pool keeps it, and gives up a connection later. */
  private void withdraw() {
    if (ask != null && ask.cancel(false)) {
      ask = null;
    }
  }

  /** Stands aside, so that the unit that the pool is about to release goes to someone else. */
  void standAside(long now) {
    askNotBefore = now + HAND_OVER;
    withdraw();
  }

  /** Notes whether anyone else wants units, and returns how many connections to close for them. */
  int spare(boolean demand, long now) {
    if (demand && !demanded) {
      demandedSince = now;
    }
    demanded = demand;
    Holdings holdings = share.holdings;
    if (demand && holdings.isQuiet(now)) {
      return holdings.kept() - holdings.lent();
    }
    return demand && now - demandedSince >= INSISTENCE ? holdings.kept() - holdings.needed() : 0;
  }

  /** Notes the strongest claim on this pool, and returns whether the time to meet it has come. */
  boolean isDue(Claim strongest, long delay, long now) {
    if (!strongest.stands() || share.holdings.kept() == 0) {
      claim = null;
      return false;
    }
    if (!strongest.equals(claim)) {
      long turnLeft = held() == 1 ? Claim.TURN - share.holdings.youngestAge(now) : 0;
      long dueAt =
          now
              + Math.max(turnLeft, delay)
              + strongest.patience(ThreadLocalRandom.current().nextDouble());
      // A claim whose figures keep changing must still fall due.
      if (claim == null || dueAt - claimDueAt < 0) {
        claimDueAt = dueAt;
      }
      claim = strongest;
    }
    return now - claimDueAt >= 0;
  }

  void forgetClaim() {
    claim = null;
    owing = false;
  }

  void setOwing(boolean owing) {
    this.owing = owing;
  }
}
