package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter.Subscription;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Hands a {@link Supply}'s units to callers, first come, first served.
 *
 * <p>While nobody waits, the free units sit in the {@link Lane}, and callers take and give them by
 * compare-and-set. Everything else is a <em>change</em>: take the lock, shut the lane, alter plain
 * fields, let the supply {@linkplain Supply#settle() settle}, and open the lane again if nobody
 * waits. So the lane can never pass a waiter, and no code under the lock races with it.
 *
 * <p>The methods below "For the supply" may be called only during a change. No user's code ever
 * runs under the lock.
 *
 * <p>A full heap can cut a change short. So each step first does what needs memory and then what
 * cannot fail, and the engine settles again soon after any failure, with the lane still shut.
 */
public final class Engine {
  public static final int DEFAULT_MAX_WAITERS = 1_000_000;

  final Executor callbacks;
  final Executor revocations;

  /** Completes the futures that a thread is blocked on, apart from callbacks that may be it. */
  final Executor awaitedCallbacks;

  final Counters counters = new Counters();

  private final String name;
  private final Environment environment;
  private final Holders holders = new Holders();
  private final DemandListeners listeners;
  private final ChangeLock lock = new ChangeLock(this::recover);
  private final Runnable settleSoon;

  // Written under the lock.
  private volatile Term term;
  private volatile int limit;
  private volatile boolean closed;

  // Guarded by the lock.
  private final WaitQueue queue = new WaitQueue();
  private final Refusals refusals;
  private final Alarm alarm;

  /** Begun by one change, and finished by a later one if it was cut short. */
  private boolean closing;

  /** The units of this term, free or in use. */
  private int capacity;

  /** Out of date while the lane is open. Negative while use is above a lowered capacity. */
  private int free;

  /** The units of this term's listed permits that are revoked but still open. */
  private int drained;

  /** The units of earlier terms' permits that are still open. Never handed out again. */
  private int stale;

  // Set by start(), before anyone else has the engine.
  @SuppressWarnings("NullAway.Init")
  private Supply supply;

  private boolean ownsTheLimit;
  private @Nullable KeyTable keys;

  /** Creates an engine with no units, to be {@linkplain #start started}. */
  public Engine(String name, int limit, int maxWaiters, Environment environment) {
    this.name = name;
    this.limit = limit;
    this.environment = environment;
    callbacks = environment.callbacks();
    revocations = environment.revocations();
    awaitedCallbacks = environment.listeners();
    listeners = new DemandListeners(name, environment.listeners());
    settleSoon = environment.reminder(this::ring, Environment.RETRY_NANOS);
    term = new Term(this, environment);
    refusals = new Refusals(this, counters, maxWaiters);
    alarm = new Alarm(environment, this::ring);
  }

  /** Throws if the supply needs the timer and it cannot start: nothing would ever start it. */
  public void start(Supply supply) {
    ownsTheLimit = supply.ownsTheLimit();
    keys = supply.keys();
    update(
        () -> {
          this.supply = supply;
          supply.settle();
        });
  }

  public String name() {
    return name;
  }

  public int limit() {
    return limit;
  }

  public boolean isClosed() {
    return closed;
  }

  public long now() {
    return environment.now();
  }

  /** Runs {@code change} as a change. It throws only what {@code change} does. */
  public void update(Runnable change) {
    lock.lock();
    try {
      shutLane();
      change.run();
      settle();
    } catch (RuntimeException | Error e) {
      settleSoon.run();
      throw e;
    } finally {
      lock.unlock();
    }
  }

  /**
   * Begins a change that the caller's next acquire finishes, so that the supply sees both at once.
   * If none comes, the timer finishes it.
   */
  public void updateWithNextAcquire(Runnable change) {
    lock.lock();
    try {
      shutLane();
      settleSoon.run();
      change.run();
    } finally {
      lock.unlock();
    }
  }

  /** Runs {@code query} under the lock, where it may use the supply's accessors. */
  public <T> T read(Supplier<T> query) {
    lock.lock();
    try {
      int inLane = term.lane.free();
      free = inLane == Lane.SHUT ? free : inLane;
      return query.get();
    } finally {
      lock.unlock();
    }
  }

  /** Fails the waiters and revokes the holders. */
  public void close() {
    update(
        () -> {
          closing |= !closed;
          closed = true;
        });
  }

  // For callers.

  /** Returns a permit from the lane, or null. Takes no lock. */
  @Nullable Permit tryLane(int weight) {
    Term current = term;
    // Listed first and checked second: if the term ends, either revokeAll() sees it or this does.
    Grant grant = takeFrom(current, weight);
    if (grant == null || current.isLive()) {
      return grant;
    }
    grant.close();
    return null;
  }

  private @Nullable Grant takeFrom(Term current, int weight) {
    int slot = current.lane.take(weight);
    if (slot == Lane.REFUSED) {
      return null;
    }
    try {
      Grant grant = new Grant(current, weight, slot);
      return slot == 0 ? holders.seat(grant) : grant;
    } catch (Error e) {
      release(current, weight, slot, false, null);
      throw e;
    }
  }

  /**
   * Counts a refusal and returns true if it is certain, without the lock, that there is no room.
   */
  boolean refusesAtOnce(int weight) {
    int inLane = term.lane.free();
    boolean refuses = weight > limit || (ownsTheLimit && inLane != Lane.SHUT && inLane < weight);
    if (refuses) {
      requireOpen();
      counters.refused();
    }
    return refuses;
  }

  /** Queues the waiter, which may have its outcome before this returns. */
  void enqueue(Waiter waiter) {
    lock.lock();
    try {
      requireOpen();
      if (waiter.ticket != null && keys != null) {
        waiter.ticket.view.requireOpen();
        shutLane();
        keys.admit(waiter, waiter.ticket.view);
        settleWith(waiter);
        return;
      }
      // The lane may have been shut only for another's change. Shutting it again would send the
      // next caller here too, and so on without end.
      Grant grant = term.isLive() ? takeFrom(term, waiter.weight) : null;
      if (grant != null) {
        waiter.answer(grant);
      } else if (!refusals.turnsAwayHeavy(waiter)
          && !refusals.turnsAwayOverflow(
              waiter, queue.patient(), queue.units() + inUse() + waiter.weight <= limit)) {
        shutLane();
        queue.add(waiter);
        settleWith(waiter);
      }
    } finally {
      lock.unlock();
    }
  }

  private void settleWith(Waiter waiter) {
    settle();
    if (waiter.queued) {
      waiter.since = now();
      if (waiter.queue().first() == waiter) {
        listeners.announce();
      }
    }
  }

  /** Takes the waiter out of the queue. Returns false if it has its outcome already. */
  boolean withdraw(Waiter waiter) {
    lock.lock();
    try {
      if (waiter.queued && waiter.ticket != null) {
        waiter.ticket.view.stopsWaiting();
      }
      boolean removed = waiter.queue().remove(waiter);
      if (removed) {
        shutLane();
        settle();
      }
      return removed;
    } finally {
      lock.unlock();
    }
  }

  /** Has the waiter refused as soon as it is known that there is no room. */
  void losePatience(Waiter waiter) {
    lock.lock();
    try {
      shutLane();
      waiter.queue().makeImpatient(waiter);
      if (waiter.queued && waiter.ticket != null) {
        waiter.ticket.view.key().touch();
      }
      settle();
    } finally {
      lock.unlock();
    }
  }

  /** Ends the wait of an impatient waiter that the supply has left without an answer. */
  void giveUp(Waiter waiter) {
    lock.lock();
    try {
      shutLane();
      if (waiter.queued) {
        RuntimeException silence = supply.silence();
        if (silence == null) {
          refusals.refuse(waiter);
        } else {
          waiter.fail(() -> silence);
        }
        waiter.queue().remove(waiter);
      }
    } finally {
      settle();
      lock.unlock();
    }
  }

  /** Takes back units that could not use the lane. */
  void release(Term from, int units, int slot, boolean revoked, @Nullable KeyView view) {
    lock.lock();
    try {
      if (!revoked && view == null && from.lane.give(units, slot)) {
        return;
      }
      shutLane();
      if (from == term) {
        free += units;
        drained -= revoked && slot == 0 ? units : 0;
        term.vacate(slot);
      } else {
        stale -= units;
      }
      if (view != null) {
        view.released(units, from == term);
      }
      settle();
    } finally {
      lock.unlock();
    }
  }

  LimiterStats stats(Pools pools) {
    return read(() -> counters.snapshot(this, limit, allWaiting(), bound(), pools));
  }

  Future<?> schedule(Runnable task, long delayNanos) {
    return environment.schedule(task, delayNanos);
  }

  Supply supply() {
    return supply;
  }

  Bound bound() {
    return supply.bound();
  }

  @Nullable KeyTable keys() {
    return keys;
  }

  Subscription onDemand(Runnable listener) {
    return listeners.add(listener);
  }

  void requireOpen() {
    if (closed) {
      throw closedException();
    }
  }

  // For the supply.

  public int capacity() {
    return capacity;
  }

  public int free() {
    return free;
  }

  /** Returns the units of all open permits. */
  public int inUse() {
    return capacity - free + stale;
  }

  /** Returns the units of the permits that are revoked but still open. */
  public int revokedUnits() {
    return drained + term.drainedSlots() + stale;
  }

  /** Returns how many callers wait, those at keys' gates included. */
  public int allWaiting() {
    return queue.size() + (keys == null ? 0 : keys.atGates);
  }

  public Refusals refusals() {
    return refusals;
  }

  public WaitQueue queue() {
    return queue;
  }

  /** Adds free units or, if negative, takes some away. */
  public void addUnits(int units) {
    capacity += units;
    free += units;
    term.lane.noteFree(free);
  }

  public void watchForUnusedUnits() {
    term.lane.fewestFree = free;
  }

  /** Returns how many units have stayed free ever since {@link #watchForUnusedUnits()}. */
  public int unusedUnits() {
    return Math.min(term.lane.fewestFree, free);
  }

  /** Sets the limit that weights are judged by. It adds and takes no units. */
  public void setLimit(int limit) {
    setLimit(limit, limit, Bound.LIMIT);
  }

  /** Sets the limit, and has weights judged by a lower bound. */
  public void setLimit(int limit, int heaviest, Bound by) {
    this.limit = limit;
    refusals.setHeaviest(heaviest, by);
  }

  /**
   * Grants permits from the front of the queue. It stops at the first waiter that does not fit,
   * even if one behind it would: otherwise a stream of light callers would starve a heavy one.
   */
  public void serve() {
    for (Waiter first; (first = queue.first()) != null && first.weight <= free; ) {
      long now = first.since == Waiter.NOT_YET ? 0 : now();
      KeyView view = first.ticket == null ? null : first.ticket.view;
      Grant grant =
          holders.seat(
              view == null
                  ? new Grant(term, first.weight, 0)
                  : new Grant.ForKey(term, first.weight, view));
      queue.remove(first);
      free -= first.weight;
      term.lane.noteFree(free);
      if (first.since != Waiter.NOT_YET) {
        counters.waited(first.endWait(now));
      }
      if (view != null) {
        view.granted(first);
      }
      first.answer(grant);
    }
  }

  /** Returns a permit for one unit, which must be free, ahead of any waiter. */
  public Permit takeOne() {
    Grant grant = holders.seat(new Grant(term, 1, 0));
    term.lane.noteFree(--free);
    return grant;
  }

  /** Returns whether the time given to {@link #trustUntil} has not passed. */
  public boolean isTrusted() {
    return term.isLive();
  }

  /** Keeps permits valid until then and no longer. Returns false if the last such time passed. */
  public boolean trustUntil(long time) {
    return term.trustUntil(time);
  }

  /**
   * Revokes every permit, and starts afresh with no units and no deadline. If it is cut short,
   * {@link #isTrusted()} stays false, and calling it again finishes the work.
   */
  public void revokeAll(Revocation reason) {
    term.end(reason);
    holders.untouched().forEach(grant -> revoke(grant, reason));
    Term next = new Term(this, environment);
    if (keys != null) {
      keys.endTerm();
    }
    counters.revoked(reason, term.validSlots());
    stale = inUse();
    capacity = 0;
    free = 0;
    drained = 0;
    term = next;
  }

  /** Revokes one valid permit, drawn at random. Returns false if there is none. */
  public boolean drainOne() {
    int slots = term.validSlots();
    for (Grant grant; (grant = holders.draw(environment.random(), slots)) != null; ) {
      if (revokeOne(grant, Revocation.DRAINED)) {
        return true;
      }
    }
    if (slots > 0) {
      term.drainSlot(environment.random());
      counters.revoked(Revocation.DRAINED, 1);
    }
    return slots > 0;
  }

  void revokeEach(Predicate<Grant> chosen, Revocation reason) {
    holders.untouched().stream().filter(chosen).forEach(grant -> revokeOne(grant, reason));
  }

  /** Has the supply settle again no later than {@code time}. */
  public void wakeAt(long time) {
    alarm.ringBy(time);
  }

  public void cancelWake() {
    alarm.clear();
  }

  /** Runs {@code action} on this thread once the change is over and the lock is free. */
  public void afterUnlock(Runnable action) {
    lock.afterUnlock(action);
  }

  public void announceDemand() {
    listeners.announce();
  }

  // The parts of a change.

  private void shutLane() {
    int inLane = term.lane.shut();
    if (inLane != Lane.SHUT) {
      free = inLane;
    }
  }

  /** The change itself has been made, so a failure here is not its caller's. */
  private void settle() {
    try {
      if (closing) {
        queue.failAll(this::closedException);
        revokeAll(Revocation.LIMITER_CLOSED);
        alarm.clear();
        closing = false;
      }
      refusals.judgeWeights();
      boolean unwatched = keys == null ? supply.settle() : keys.settleWith(supply);
      if (unwatched && !closed && queue.size() == 0 && free >= 0 && term.drainedSlots() == 0) {
        term.lane.open(free);
      }
    } catch (RuntimeException | Error e) {
      recover(e);
    }
  }

  private void recover(Throwable failure) {
    settleSoon.run();
    environment.survived(failure);
  }

  private void ring() {
    update(alarm::clear);
  }

  private int revoke(Grant grant, Revocation reason) {
    int units = grant.revoke(reason);
    KeyView view = grant.view();
    if (units > 0) {
      counters.revoked(reason, 1);
      if (view != null) {
        view.counters.revoked(reason, 1);
      }
    }
    return units;
  }

  /** Revokes a permit of a term that goes on. Returns false if that came too late. */
  private boolean revokeOne(Grant grant, Revocation reason) {
    int units = revoke(grant, reason);
    // One of an ended term is on its way back already: see tryLane().
    drained += grant.term == term ? units : 0;
    return units > 0;
  }

  RuntimeException closedException() {
    return new IllegalStateException(name + ": the limiter is closed");
  }
}
