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

  /** When it turned out to have to wait, or NOT_YET while its caller is still inside the engine. */
  long since = NOT_YET;

  Waiter(Engine engine, int weight) {
    this.engine = engine;
    this.weight = weight;
  }

  /** Returns the queue that it is in, if it is in any. */
  final WaitQueue queue() {
    return ticket == null || ticket.passed || !queued ? engine.queue() : ticket.view.key().gate;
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
