package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Permit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A caller in the queue. Its fields are guarded by the engine's lock, and whoever takes it out of
 * the queue under that lock decides its outcome: that settles every race between a grant and a
 * timeout, an interrupt or a cancel. Giving it an outcome never fails, and running it, once the
 * lock is free, lets the caller know.
 */
abstract class Waiter extends Callback {
  static final long NOT_YET = -1;

  final Engine engine;
  final int weight;
  @Nullable Waiter previous;
  @Nullable Waiter next;
  @Nullable Waiter previousImpatient;
  @Nullable Waiter nextImpatient;
  boolean queued;

  /** Null unless it is for a key. */
  @Nullable KeyTicket ticket;

  /** Whether it waits only to hear if there is room, rather than until there is. */
  boolean impatient;

  /**
   * When it turned out to have to wait, or NOT_YET while its caller is still inside the engine.
   * From its grant on, for how long it waited: one field, since a million of these may wait.
   */
  long since = NOT_YET;

  Waiter(Engine engine, int weight) {
    this.engine = engine;
    this.weight = weight;
  }

  /** Returns the queue that it is in, if it is in any. */
  final WaitQueue queue() {
    return ticket == null || ticket.passed || !queued ? engine.queue() : ticket.view.key().gate;
  }

  /** Comes with the grant to one that has had to wait. Returns for how long. */
  final long endWait(long now) {
    since = Math.max(0, now - since);
    return since;
  }

  /** Returns what {@link #endWait} did. */
  final long waited() {
    return since;
  }

  /**
   * Tells the meters of a granted waiter's wait, once. They are foreign code, so this is left to
   * whoever delivers the permit, and needs no lock of the engine's.
   */
  final void reportWait() {
    WaitMeters ofWhole = engine.counters.meters;
    WaitMeters ofKey = ticket == null ? null : ticket.view.counters.meters;
    if (ofWhole.isEmpty() && (ofKey == null || ofKey.isEmpty())) {
      return;
    }
    long nanos;
    // Two threads may both deliver a future's permit.
    synchronized (this) {
      nanos = since;
      since = NOT_YET;
    }
    if (nanos != NOT_YET) {
      ofWhole.record(nanos);
      if (ofKey != null) {
        ofKey.record(nanos);
      }
    }
  }

  /** Hands over the permit, or null for "no room". */
  abstract void answer(@Nullable Permit permit);

  /** The exception is made late, so that each caller gets its own, with its own stack. */
  abstract void fail(Supplier<RuntimeException> failure);

  /** Answers a caller whose weight can never fit. */
  void tooHeavy(String name, Bound bound, int most) {
    fail(
        () ->
            new IllegalArgumentException(
                name + ": weight is " + weight + "; it must be at most " + bound + ", " + most));
  }
}
