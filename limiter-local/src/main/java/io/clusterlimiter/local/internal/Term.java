package io.clusterlimiter.local.internal;

import io.clusterlimiter.Revocation;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/**
 * The life of one lease.
 *
 * <p>Each has its own lane, so that a permit always returns its units to the lease that they came
 * from: however late it is closed, it cannot add to a later lease's units.
 *
 * <p>The engine has no reference to a permit in a slot. It revokes the slot here, and the permit
 * finds out when it looks or, if it is being watched, at once.
 */
final class Term {
  private static final long FOREVER = Long.MAX_VALUE;
  private static final long ENDED = Long.MIN_VALUE;

  /** Made in advance, so that telling holders needs no memory. */
  private static final Consumer<Grant> TELL = Grant::catchUp;

  final Engine engine;
  final Environment environment;
  final Lane lane = new Lane();

  /** The permits in slots whose holders have asked to be told. */
  final List<Grant> watched = new CopyOnWriteArrayList<>();

  private final AtomicLong deadline = new AtomicLong(FOREVER);

  // Written under the engine's lock, with the lane shut.
  private volatile int drainedSlots;
  private volatile @Nullable Revocation ending;

  Term(Engine engine, Environment environment) {
    this.engine = engine;
    this.environment = environment;
  }

  /** Whoever first sees the deadline pass ends the term, so no late renewal can revive it. */
  boolean isLive() {
    while (true) {
      long until = deadline.get();
      if (until == FOREVER || environment.now() < until) {
        return true;
      }
      if (until == ENDED || deadline.compareAndSet(until, ENDED)) {
        return false;
      }
    }
  }

  /** Returns false if the term ended first. */
  boolean trustUntil(long until) {
    long before = deadline.get();
    return isLive() && deadline.compareAndSet(before, until);
  }

  /** Returns why the permit in the slot is revoked, or null. */
  @Nullable Revocation revocationOf(int slot) {
    return (drainedSlots & slot) != 0 ? Revocation.DRAINED : ending;
  }

  void unwatch(Grant grant) {
    try {
      watched.remove(grant);
    } catch (OutOfMemoryError e) {
      environment.survived(e); // It stays until the term ends, and does no harm.
    }
  }

  // The rest is for the engine, with the lane shut.

  /** Returns how many permits in slots are not revoked. */
  int validSlots() {
    return Integer.bitCount(lane.slots() & ~drainedSlots);
  }

  /** While there is one the lane must stay shut, or its next permit would be born revoked. */
  int drainedSlots() {
    return Integer.bitCount(drainedSlots);
  }

  /** Revokes one of the {@link #validSlots()}, drawn at random. */
  void drainSlot(RandomGenerator random) {
    int candidates = lane.slots() & ~drainedSlots;
    for (int skipped = random.nextInt(validSlots()); skipped > 0; skipped--) {
      candidates -= Integer.lowestOneBit(candidates);
    }
    drainedSlots = (lane.slots() & drainedSlots) | Integer.lowestOneBit(candidates);
    watched.forEach(TELL);
  }

  void vacate(int slot) {
    lane.vacate(slot);
    drainedSlots = lane.slots() & drainedSlots;
  }

  /** Revokes every slot. */
  void end(Revocation reason) {
    deadline.set(ENDED);
    ending = reason;
    watched.forEach(TELL);
  }
}
