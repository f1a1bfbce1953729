package io.clusterlimiter.local.internal;

import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/**
 * The life of one lease, and the lock-free lane to its free units.
 *
 * <p>The lane is part of the term so that a permit always returns its units to the lease that they
 * came from: however late it is closed, it cannot add to a later lease's units.
 */
final class Term {
  static final int SHUT = -1;

  private static final long FOREVER = Long.MAX_VALUE;
  private static final long ENDED = Long.MIN_VALUE;

  final Engine engine;
  final Environment environment;
  private final AtomicLong deadline = new AtomicLong(FOREVER);

  /** The free units, or SHUT while the engine counts them under its lock. */
  private final AtomicInteger lane = new AtomicInteger(SHUT);

  /** The fewest units left free of late. Racy: it only guides how many idle units are kept. */
  int fewestFree;

  Term(Engine engine, Environment environment) {
    this.engine = engine;
    this.environment = environment;
  }

  /** Returns what the lane held: it took {@code weight} if that is at least {@code weight}. */
  int take(int weight) {
    int free;
    do {
      free = lane.get();
      if (free < weight) {
        return free;
      }
    } while (!lane.compareAndSet(free, free - weight));
    noteFree(free - weight);
    return free;
  }

  /** Returns false, having changed nothing, if the lane is shut. */
  boolean give(int weight) {
    int free;
    do {
      free = lane.get();
      if (free == SHUT) {
        return false;
      }
    } while (!lane.compareAndSet(free, free + weight));
    return true;
  }

  void noteFree(int free) {
    if (free < fewestFree) {
      fewestFree = free;
    }
  }

  /** Returns what the lane holds. */
  int peek() {
    return lane.get();
  }

  /** Returns what the lane held. */
  int shut() {
    return lane.get() == SHUT ? SHUT : lane.getAndSet(SHUT);
  }

  void open(int free) {
    lane.set(free);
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

  void end() {
    deadline.set(ENDED);
  }
}
