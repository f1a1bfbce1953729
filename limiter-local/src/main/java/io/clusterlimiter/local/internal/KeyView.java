package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.Objects;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/** One key of an engine, as a limiter. Mutable fields are written under the engine's lock. */
final class KeyView extends EngineLimiter {
  final String keyName;
  final Counters counters = new Counters();

  private final EngineLimiter whole;
  private final KeyTable table;
  private final KeyTable.Owner owner;

  /** Up to date while {@link #units} is positive, since the key then stays in the table. */
  private @Nullable Key key;

  /** The units of this view's waiters and open permits. */
  private long units;

  private Bound lastMet = Bound.KEY_LIMIT;
  private volatile boolean closed;

  KeyView(EngineLimiter whole, KeyTable table, KeyTable.Owner owner, String keyName) {
    super(whole.engine, new KeyPools(whole, table, keyName));
    this.whole = whole;
    this.table = table;
    this.owner = owner;
    this.keyName = keyName;
  }

  // For the engine.

  Key key() {
    return Objects.requireNonNull(key);
  }

  void arrive(Waiter waiter, Key at) {
    key = at;
    units += waiter.weight;
    at.arrive(waiter);
  }

  void left(KeyTicket ticket) {
    units -= ticket.waiter.weight;
    key().left(ticket);
  }

  void granted(Waiter waiter) {
    units += waiter.weight;
    key().granted(waiter.weight);
    if (waiter.since != Waiter.NOT_YET) {
      counters.waited(waiter.waited());
    }
  }

  void released(int weight, boolean ofThisTerm) {
    units -= weight;
    key().released(weight, ofThisTerm);
  }

  /** Comes just before a waiter leaves of its own accord. */
  void stopsWaiting() {
    lastMet = bound(key);
  }

  /** Comes while the waiter is still queued, if it ever was. */
  void refused(Bound by) {
    counters.refused();
    lastMet = blame(by);
  }

  /** Returns the key's limit if that comes before the whole's bound. */
  Bound blame(Bound ofWhole) {
    Key live = table.find(keyName);
    boolean full = (live == null ? 0 : live.inUse()) >= table.limitOf(keyName);
    return full || (live != null && live.holdsUpCallers()) ? Bound.KEY_LIMIT : ofWhole;
  }

  private Bound bound(@Nullable Key live) {
    return live == null || live.waiting() == 0 ? lastMet : blame(engine.bound());
  }

  // For callers.

  @Override
  EngineLimiter whole() {
    return whole;
  }

  @Override
  @Nullable Permit tryLane(int weight) {
    whole.pools.beforeAcquire();
    return null;
  }

  @Override
  boolean refusesAtOnce(int weight) {
    return false;
  }

  @Override
  void enqueue(Waiter waiter) {
    waiter.ticket = new KeyTicket(waiter, this);
    engine.enqueue(waiter);
  }

  @Override
  void requireOpen() {
    engine.requireOpen();
    if (closed) {
      throw closedException();
    }
  }

  private RuntimeException closedException() {
    return new IllegalStateException(name() + ": this view of a key is closed");
  }

  @Override
  public int limit() {
    requireOpen();
    return engine.read(() -> table.limitOf(keyName));
  }

  @Override
  protected void override(OptionalInt limit) {
    owner.override(keyName, limit);
  }

  @Override
  protected void drainAt(double perSecond) {
    whole.drainAt(perSecond);
  }

  @Override
  protected LimiterStatus snapshot() {
    return owner.snapshot(keyName);
  }

  @Override
  public LimiterStats stats() {
    return engine.read(
        () -> {
          Key live = table.find(keyName);
          return counters.snapshot(
              engine,
              table.limitOf(keyName),
              live == null ? 0 : live.waiting(),
              bound(live),
              pools);
        });
  }

  @Override
  public void close() {
    engine.update(
        () -> {
          closed = true;
          if (units > 0) {
            failWaiters(key().gate);
            failWaiters(engine.queue());
            engine.revokeEach(grant -> grant.view() == this, Revocation.LIMITER_CLOSED);
          }
        });
  }

  private void failWaiters(WaitQueue queue) {
    for (Waiter waiter = queue.first(); waiter != null; ) {
      Waiter next = waiter.next;
      if (waiter.ticket != null && waiter.ticket.view == this) {
        waiter.fail(this::closedException);
        queue.remove(waiter);
      }
      waiter = next;
    }
  }
}
