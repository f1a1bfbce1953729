package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import java.util.Objects;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A key that is in use: a gate before the engine's queue. A caller waits here for the key's units,
 * and then <em>passes</em> to the engine's queue to wait for the whole's. A subclass says where the
 * key's units come from. Guarded by the engine's lock.
 */
public abstract class Key {
  /** In place of what a rival holds, when there is none. */
  public static final int NO_RIVAL = -1;

  protected final Engine engine;
  protected final String name;

  /** The callers that have not passed. */
  protected final WaitQueue gate = new WaitQueue();

  final KeyTable table;
  @Nullable Key nextChanged;
  boolean changed;

  /** The units of this term: free, taken by callers that have passed, or in permits. */
  private int capacity;

  /** The last of the callers that have passed, which are linked through themselves. */
  private @Nullable KeyTicket lastPassed;

  private int passedUnits;
  private int passedCallers;
  private int inPermits;

  /** The units of earlier terms' permits that are still open. */
  private int stale;

  private int judgedLimit;

  protected Key(KeyTable table, String name) {
    this.table = table;
    this.name = name;
    engine = table.engine;
  }

  /**
   * Acts on the key's state, after each change to it: adds or takes units, lets callers pass,
   * answers the impatient ones, and leaves the table when nothing is left.
   */
  protected abstract void settle();

  /** Returns what the poorest other member that waits for this key holds of it, if any does. */
  protected int rival() {
    return NO_RIVAL;
  }

  /** Returns whether the key's units can be had at all just now. */
  protected boolean isSupplied() {
    return true;
  }

  /** Has the key settle before the change is over. It needs no memory. */
  public final void touch() {
    table.touch(this);
  }

  public final String name() {
    return name;
  }

  protected final int limit() {
    return table.limitOf(name);
  }

  /** Returns the units that nobody has. Negative while use is above a lowered capacity. */
  protected final int free() {
    return capacity - passedUnits - inPermits;
  }

  /** Returns all the units that are here, in use or not. */
  protected final int held() {
    return capacity + stale;
  }

  /** Returns the units of all open permits. */
  public final int inUse() {
    return inPermits + stale;
  }

  /** Returns how many callers wait, for the key or for the whole. */
  public final int waiting() {
    return gate.size() + passedCallers;
  }

  /** Callers at the gate may only be behind others that wait for the whole, or for the supply. */
  final boolean holdsUpCallers() {
    return gate.size() > 0 && passedCallers == 0 && isSupplied();
  }

  /** Adds free units or, if negative, takes some away. */
  protected final void addUnits(int units) {
    capacity += units;
  }

  /** Lets callers pass from the front of the gate, until one does not fit. */
  protected final void letPass() {
    for (Waiter first; (first = gate.first()) != null && first.weight <= free(); ) {
      if (engine.refusals().turnsAwayHeavy(first)) {
        gate.remove(first);
      } else {
        gate.unlink(first);
        count(Objects.requireNonNull(first.ticket), 1);
        engine.queue().add(first);
      }
    }
  }

  /** Brings back those that have passed, since their units may no longer be used. */
  protected final void callBack() {
    for (KeyTicket last; (last = lastPassed) != null; ) {
      engine.queue().unlink(last.waiter);
      count(last, -1);
      gate.addFirst(last.waiter);
    }
  }

  private void count(KeyTicket ticket, int sign) {
    if (sign > 0) {
      link(ticket);
    } else {
      unlink(ticket);
    }
    ticket.passed = sign > 0;
    passedUnits += sign * ticket.waiter.weight;
    passedCallers += sign;
    table.atGates -= sign;
    table.anyPassed |= sign > 0;
  }

  private void link(KeyTicket ticket) {
    ticket.previous = lastPassed;
    if (lastPassed != null) {
      lastPassed.next = ticket;
    }
    lastPassed = ticket;
  }

  private void unlink(KeyTicket ticket) {
    if (ticket.previous != null) {
      ticket.previous.next = ticket.next;
    }
    if (ticket.next == null) {
      lastPassed = ticket.previous;
    } else {
      ticket.next.previous = ticket.previous;
    }
    ticket.previous = null;
    ticket.next = null;
  }

  /** Turns away those whom a lowered limit can never fit. */
  final void judgeWeights() {
    int limit = limit();
    if (limit > 0 && (limit < judgedLimit || judgedLimit == 0)) {
      callBack();
      for (Waiter waiter = gate.first(); waiter != null; ) {
        Waiter next = waiter.next;
        if (engine.refusals().turnsAwayHeavy(waiter, limit, Bound.KEY_LIMIT)) {
          gate.remove(waiter);
        }
        waiter = next;
      }
    }
    judgedLimit = limit;
  }

  /** Tells the first impatient caller that there is no room. Returns false if there is none. */
  protected final boolean refuseImpatient() {
    Waiter waiter = gate.firstImpatient();
    if (waiter != null) {
      engine.refusals().refuse(waiter);
      gate.remove(waiter);
    }
    return waiter != null;
  }

  protected final void failImpatient(Supplier<RuntimeException> failure) {
    for (Waiter waiter; (waiter = gate.firstImpatient()) != null; ) {
      gate.remove(waiter);
      waiter.fail(failure);
    }
  }

  /** Leaves the table. There must be no waiter and no permit. */
  protected final void forget() {
    table.remove(this);
  }

  // For the engine.

  final void arrive(Waiter waiter) {
    gate.add(waiter);
    table.atGates++;
    touch();
  }

  /** Takes note that a waiter has left either queue, with a permit or not. */
  final void left(KeyTicket ticket) {
    if (ticket.passed) {
      count(ticket, -1);
    }
    table.atGates--;
    touch();
  }

  final void granted(int units) {
    inPermits += units;
    table.inUse += units;
  }

  final void released(int units, boolean ofThisTerm) {
    inPermits -= ofThisTerm ? units : 0;
    stale -= ofThisTerm ? 0 : units;
    table.inUse -= units;
    touch();
  }

  /** Starts afresh with no units. */
  final void endTerm() {
    callBack();
    stale += inPermits;
    inPermits = 0;
    capacity = 0;
    touch();
  }
}
