package io.clusterlimiter.jdbc.internal.policy;

import java.util.Arrays;
import java.util.random.RandomGenerator;

/**
 * How a holder of {@code mine} units stands to a waiter that holds {@code theirs}.
 *
 * <p>A gap of one is as even as whole connections get, and closing it would only reverse it. The
 * exception is a waiter with nothing, which is owed a turn.
 */
record Gap(int mine, int theirs) {
  boolean isUnfair() {
    return width() >= 2 || (theirs == 0 && mine == 1);
  }

  /** Returns whichever of the two presses harder. */
  Gap or(Gap other) {
    return !other.isUnfair() || (isUnfair() && width() >= other.width()) ? this : other;
  }

  /**
   * Returns how long to wait before giving up a connection for it. Every richer member hears of the
   * same waiter, which needs just one of them to act. So the richest tend to go first, and the
   * others usually find the gap gone.
   */
  long patience(RandomGenerator random) {
    long spread = Times.TURN / Math.max(2, width());
    return Math.min(Times.TICK, spread) + random.nextLong(spread + 1);
  }

  /** Returns the most to give up for it at once: little enough that several may act together. */
  int instalment() {
    return (int) Math.max(1, width() / 8);
  }

  long width() {
    return (long) mine - theirs;
  }

  /** Returns whether a holder of so many has no more than an equal share, rounded up. */
  static boolean isWithinShare(int units, int holders, int limit) {
    return (units - 1L) * holders < limit;
  }

  /** Returns the most that any holder may keep for all to fit. Those with less keep theirs. */
  static int level(int[] units, int limit) {
    int[] ascending = Arrays.stream(units).sorted().toArray();
    int left = limit;
    for (int i = 0; i < ascending.length; i++) {
      int equalPart = left / (ascending.length - i);
      if (ascending[i] > equalPart) {
        return equalPart;
      }
      left -= ascending[i];
    }
    return Integer.MAX_VALUE;
  }
}
