package io.clusterlimiter.local.internal;

import java.util.concurrent.atomic.AtomicLongFieldUpdater;

/**
 * The lock-free way to the free units: one word that holds their number and 32 <em>slots</em>.
 *
 * <p>Every open permit must be known, so that it can be revoked. Listing it among the {@link
 * Holders} would cost two more atomic operations, so a permit of weight 1 takes a slot instead, in
 * the compare-and-set that takes its unit. A slot is a bit, and sets of slots are masks.
 */
final class Lane {
  /** In place of the free units, while the engine counts them under its lock. */
  static final int SHUT = -1;

  /** From {@link #take}. No slot is this, since it has many bits. */
  static final int REFUSED = -1;

  private static final AtomicLongFieldUpdater<Lane> WORD =
      AtomicLongFieldUpdater.newUpdater(Lane.class, "word");

  private volatile long word = pack(0, SHUT);

  /** The fewest units left free of late. Racy: it only guides how many idle units are kept. */
  int fewestFree;

  private static long pack(int slots, int free) {
    return ((long) slots << 32) | Integer.toUnsignedLong(free);
  }

  private static int slotsIn(long word) {
    return (int) (word >>> 32);
  }

  /** Returns the slot taken with the units, or 0 for none; or REFUSED, having taken nothing. */
  int take(int weight) {
    while (true) {
      long before = word;
      int left = (int) before - weight;
      if ((int) before < weight) {
        return REFUSED;
      }
      int slot = weight == 1 ? Integer.lowestOneBit(~slotsIn(before)) : 0;
      if (WORD.compareAndSet(this, before, before + pack(slot, 0) - weight)) {
        noteFree(left);
        return slot;
      }
    }
  }

  /** Returns false, having changed nothing, if the lane is shut. */
  boolean give(int units, int slot) {
    while (true) {
      long before = word;
      if ((int) before == SHUT) {
        return false;
      }
      if (WORD.compareAndSet(this, before, before - pack(slot, 0) + units)) {
        return true;
      }
    }
  }

  void noteFree(int free) {
    if (free < fewestFree) {
      fewestFree = free;
    }
  }

  /** Returns the free units, or SHUT. */
  int free() {
    return (int) word;
  }

  /** Returns the slots that are taken. */
  int slots() {
    return slotsIn(word);
  }

  /** Returns the free units that were in it, or SHUT. */
  int shut() {
    while (true) {
      long before = word;
      if ((int) before == SHUT || WORD.compareAndSet(this, before, pack(slotsIn(before), SHUT))) {
        return (int) before;
      }
    }
  }

  // Only while shut, when nobody but the engine writes.

  void open(int free) {
    word = pack(slots(), free);
  }

  void vacate(int slot) {
    word = pack(slots() & ~slot, SHUT);
  }
}
