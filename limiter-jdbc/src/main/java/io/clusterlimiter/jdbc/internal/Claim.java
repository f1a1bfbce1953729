package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

/**
 * What a waiter that holds {@code theirs} units may ask of a holder of {@code mine}.
 *
 * <p>A gap of one is as even as whole connections get, and closing it would only reverse it, so it
 * stands. The exception is a waiter with nothing, which is owed a turn.
 */
record Claim(int mine, int theirs) {
  /** Stands for the holdings of a waiter when there is none. */
  static final int NOBODY = Integer.MAX_VALUE;

  /** How long a pool keeps its only connection, so that a turn is worth the connecting. */
  static final long TURN = MILLISECONDS.toNanos(500);

  /** About how long it takes to hear that the waiter was served. */
  private static final long MIN_PATIENCE = MILLISECONDS.toNanos(20);

  private static final long PATIENCE_SPREAD = MILLISECONDS.toNanos(500);

  boolean stands() {
    return gap() >= 2 || (theirs == 0 && mine == 1);
  }

  /** Returns whichever of the two presses harder. */
  Claim or(Claim other) {
    return !other.stands() || (stands() && gap() >= other.gap()) ? this : other;
  }

  /**
   * Returns how long to let the claim stand before meeting it, given a random number in [0, 1).
   *
   * <p>Every richer member hears of the same waiter, which needs just one of them to act. So the
   * richest tend to go first, and the others usually find the claim gone.
   */
  long patience(double random) {
    return MIN_PATIENCE + (long) (random * PATIENCE_SPREAD / Math.max(2, gap()));
  }

  private long gap() {
    return (long) mine - theirs;
  }
}
