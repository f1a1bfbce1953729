package io.clusterlimiter.local.internal;

import org.jspecify.annotations.Nullable;

/**
 * What a waiter for a key has beyond others, which are no larger for it. Guarded by the engine's
 * lock.
 */
final class KeyTicket {
  final Waiter waiter;
  final KeyView view;

  /** Whether it has its key's units, and so is in the engine's queue rather than at the gate. */
  boolean passed;

  // Its neighbours among those of its key that have passed.
  @Nullable KeyTicket previous;
  @Nullable KeyTicket next;

  KeyTicket(Waiter waiter, KeyView view) {
    this.waiter = waiter;
    this.view = view;
  }
}
