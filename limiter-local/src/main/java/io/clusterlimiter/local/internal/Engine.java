package io.clusterlimiter.local.internal;

import io.clusterlimiter.Limiter.Subscription;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.Revocation;
import java.util.concurrent.Executor;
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

  private final String name;
  private final int maxWaiters;
  private final Environment environment;
  private final Holders holders = new Holders();
  private final Counters counters = new Counters();
  private final DemandListeners listeners;
  private final ChangeLock lock = new ChangeLock(this::recover);
  private final Runnable settleSoon;

  // Written under the lock.
  private volatile Term term;
  private volatile int limit;
  private volatile boolean closed;

  // Guarded by the lock.
  private final WaitQueue queue = new WaitQueue();
  private final Alarm alarm;

  // What a change has begun, and a later one finishes if it was cut short.
  private boolean closing;
  private boolean judgingWeights;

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

  /** Creates an engine with no units, to be {@linkplain #start started}. */
  public Engine(String name, int limit, int maxWaiters, Environment environment) {
    this.name = name;
    this.limit = limit;
    this.maxWaiters = maxWaiters;
    this.environment = environment;
    callbacks = environment.callbacks();
    revocations = environment.revocations();
    awaitedCallbacks = environment.listeners();
    listeners = new DemandListeners(name, environment.listeners());
    settleSoon = environment.reminder(this::ring, Environment.RETRY_NANOS);
    term = new Term(this, environment);
    alarm = new Alarm(environment, this::ring);
  }

  /** Throws if the supply needs the timer and it cannot start: nothing would ever start it. */
  public void start(Supply supply) {
    ownsTheLimit = supply.ownsTheLimit();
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
      return slot == 0 ? holders.seat(current, weight) : new Grant(current, weight, slot);
    } catch (Error e) {
      release(current, weight, slot, false);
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
      // The lane may have been shut only for another's change. Shutting it again would send the
      // next caller here too, and so on without end.
      Grant grant = term.isLive() ? takeFrom(term, waiter.weight) : null;
      if (grant != null) {
        waiter.answer(grant);
      } else if (isTooHeavy(waiter)) {
        turnAwayHeavy(waiter);
      } else if (queue.patient() >= maxWaiters && !waiter.impatient && !mightFit(waiter)) {
        turnAwayOverflow(waiter);
      } else {
        admit(waiter);
      }
    } finally {
      lock.unlock();
    }
  }

  private void admit(Waiter waiter) {
    shutLane();
    queue.add(waiter);
    settle();
    if (waiter.queued) {
      waiter.since = now();
      if (queue.first() == waiter) {
        listeners.announce();
      }
    }
  }

  /** Takes the waiter out of the queue. Returns false if it has its outcome already. */
  boolean withdraw(Waiter waiter) {
    lock.lock();
    try {
      boolean removed = queue.remove(waiter);
      if (removed) {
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
      queue.makeImpatient(waiter);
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
      if (queue.remove(waiter)) {
        RuntimeException silence = supply.silence();
        if (silence == null) {
          refuse(waiter);
        } else {
          waiter.fail(() -> silence);
        }
      }
    } finally {
      settle();
      lock.unlock();
    }
  }

  /** Takes back units that could not use the lane. */
  void release(Term from, int units, int slot, boolean revoked) {
    lock.lock();
    try {
      if (!revoked && from.lane.give(units, slot)) {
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
      settle();
    } finally {
      lock.unlock();
    }
  }

  LimiterStats stats(Pools pools) {
    return read(() -> counters.snapshot(this, supply, pools));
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

  public int waiting() {
    return queue.size();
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
    // Zero judges no weight, so waiters of any weight may have gathered during a pause.
    judgingWeights |= limit > 0 && (limit < this.limit || this.limit == 0);
    this.limit = limit;
    judgeWeights();
  }

  /**
   * Grants permits from the front of the queue. It stops at the first waiter that does not fit,
   * even if one behind it would: otherwise a stream of light callers would starve a heavy one.
   */
  public void serve() {
    for (Waiter first; (first = queue.first()) != null && first.weight <= free; ) {
      long now = first.since == Waiter.NOT_YET ? 0 : now();
      Grant grant = holders.seat(term, first.weight);
      queue.remove(first);
      free -= first.weight;
      term.lane.noteFree(free);
      if (first.since != Waiter.NOT_YET) {
        counters.waited(now - first.since);
      }
      first.answer(grant);
    }
  }

  /** Returns a permit for one unit, which must be free, ahead of any waiter. */
  public Permit takeOne() {
    Grant grant = holders.seat(term, 1);
    term.lane.noteFree(--free);
    return grant;
  }

  /**
   * Tells the first impatient waiter that there is no room, and serves those that it held up.
   * Returns its weight, or 0 if there is none.
   */
  public int refuseImpatient() {
    Waiter waiter = queue.firstImpatient();
    if (waiter == null) {
      return 0;
    }
    refuse(waiter);
    queue.remove(waiter);
    serve();
    return waiter.weight;
  }

  /** Turns away those beyond the queue's bound, who were let in because there might be room. */
  public void shedOverflow() {
    for (Waiter last; queue.patient() > maxWaiters && (last = queue.last()) != null; ) {
      turnAwayOverflow(last);
      queue.remove(last);
    }
  }

  /** Fails the impatient waiters, and serves those they held up. */
  public void failImpatient(Supplier<RuntimeException> failure) {
    for (Waiter waiter; (waiter = queue.firstImpatient()) != null; ) {
      queue.remove(waiter);
      waiter.fail(failure);
      serve();
    }
  }

  public void failAll(Supplier<RuntimeException> failure) {
    for (Waiter waiter; (waiter = queue.first()) != null; ) {
      queue.remove(waiter);
      waiter.fail(failure);
    }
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
      int units = revoke(grant, Revocation.DRAINED);
      if (units > 0) {
        // One of an ended term is on its way back already: see tryLane().
        drained += grant.term == term ? units : 0;
        return true;
      }
    }
    if (slots > 0) {
      term.drainSlot(environment.random());
      counters.revoked(Revocation.DRAINED, 1);
    }
    return slots > 0;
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
        failAll(this::closedException);
        revokeAll(Revocation.LIMITER_CLOSED);
        alarm.clear();
        closing = false;
      }
      judgeWeights();
      boolean unwatched = supply.settle();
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

  private void judgeWeights() {
    for (Waiter waiter = judgingWeights ? queue.first() : null; waiter != null; ) {
      Waiter next = waiter.next;
      if (isTooHeavy(waiter)) {
        turnAwayHeavy(waiter);
        queue.remove(waiter);
      }
      waiter = next;
    }
    judgingWeights = false;
  }

  private int revoke(Grant grant, Revocation reason) {
    int units = grant.revoke(reason);
    if (units > 0) {
      counters.revoked(reason, 1);
    }
    return units;
  }

  private void refuse(Waiter waiter) {
    counters.refused();
    waiter.answer(null);
  }

  private boolean isTooHeavy(Waiter waiter) {
    return limit > 0 && waiter.weight > limit;
  }

  private void turnAwayHeavy(Waiter waiter) {
    counters.refused();
    waiter.tooHeavy(name, limit);
  }

  /** Whether the waiter may only have to wait for the supply's answer. The queue is not empty. */
  private boolean mightFit(Waiter waiter) {
    return queue.units() + inUse() + waiter.weight <= limit;
  }

  private void turnAwayOverflow(Waiter waiter) {
    counters.refused();
    waiter.fail(this::queueFullException);
  }

  private RuntimeException closedException() {
    return new IllegalStateException(name + ": the limiter is closed");
  }

  private RuntimeException queueFullException() {
    return new QueueFullException(
        String.format(
            "%s: the queue is full, with %s waiting here (limit %s); see maxWaiters",
            name, maxWaiters, limit));
  }
}
