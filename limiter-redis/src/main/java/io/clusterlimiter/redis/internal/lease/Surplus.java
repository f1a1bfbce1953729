package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.local.internal.Engine;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.OptionalInt;

/**
 * Decides when a member gives up free units that it could have used again. Keeping one saves a
 * round trip; keeping it long starves others. Guarded by the engine's lock.
 *
 * <p>A {@code rival} is the units held by the poorest other member that waits, if any does.
 */
final class Surplus {
  private static final long MILLIS = 1_000_000;

  /** With slack, units that go unused for this long go back. */
  private static final long IDLE_NANOS = 500 * MILLIS;

  /** Spans the gaps in a flood of tries, so that its units stay where they are. */
  private static final long FLOOD_LINGER = 5 * MILLIS;

  private static final long MIN_SLICE = 25 * MILLIS;
  private static final long LONG_SLICE = 500 * MILLIS;
  private static final int ROUND_TRIPS_PER_SLICE = 16;
  private static final long MAX_LINGER = 20 * MILLIS;
  private static final long MIN_FRESHNESS = 5 * MILLIS;
  private static final long MIN_PATIENCE = 50 * MILLIS;
  private static final int MAX_BATCHES = 256;
  private static final long UNSET = -1;

  private final Engine engine;
  private final Shortage shortage;

  /** The engine's capacity by when it came, oldest first. */
  private final Deque<Batch> batches = new ArrayDeque<>();

  private int setAside;
  private long roundTrip = UNSET;
  private long watchedSince = UNSET;
  private long leftOverSince = UNSET;

  /** A running mean of the time from a unit being left over to the next caller. */
  private long callerGap;

  Surplus(Engine engine, Shortage shortage) {
    this.engine = engine;
    this.shortage = shortage;
  }

  /** Returns the units that are free here or in open permits. */
  long usable() {
    return (long) engine.inUse() + engine.free();
  }

  /** Follows a shorter round trip at once and a longer one slowly, as those are often a pause. */
  void noteRoundTrip(long nanos) {
    long bounded = Math.min(nanos, LONG_SLICE);
    roundTrip =
        roundTrip == UNSET || bounded < roundTrip
            ? bounded
            : roundTrip + (bounded - roundTrip) / 16;
  }

  /** Gives the engine more units. */
  void receive(int units, long now) {
    if (engine.capacity() == 0) {
      batches.clear();
    }
    if (batches.size() < MAX_BATCHES) {
      batches.add(new Batch(now));
    }
    // Only after allocating, which can fail: the grant would then be counted a second time.
    engine.addUnits(units);
    batches.getLast().units += units;
  }

  /**
   * Keeps from callers the free units that have had their time slice. The slice is long unless a
   * poorer member waits: among equals a unit would only go round in a circle, idle while it
   * travels.
   */
  void setAsideExpired(OptionalInt rival, long now) {
    long slice = owesATurn(rival, now) ? shortSlice() : LONG_SLICE;
    while (engine.free() > 0 && now - batches.getFirst().since >= slice) {
      int units = Math.min(engine.free(), batches.getFirst().units);
      remove(units);
      setAside += units;
    }
  }

  /** In a brief shortage a poorer member is soon served by its own units, if it has any. */
  private boolean owesATurn(OptionalInt rival, long now) {
    return holdsLess(rival, shortage.isLasting(now) ? usable() : Math.min(1, usable()));
  }

  private static boolean holdsLess(OptionalInt rival, long units) {
    return rival.isPresent() && rival.getAsInt() < units;
  }

  /** Returns the units that callers cannot have, but that are still the member's. */
  int setAside() {
    return setAside;
  }

  /** Lets callers have the units that were set aside, for another time slice. */
  void takeBack(long now) {
    if (setAside > 0) {
      receive(setAside, now);
      setAside = 0;
    }
  }

  /** Times how long a unit that is left over would wait here for the next caller. */
  void watchCallers(boolean scarce, long now) {
    if (!scarce) {
      leftOverSince = UNSET; // Callers pass through the lane, unseen.
    } else if (engine.queue().size() == 0) {
      leftOverSince = leftOverSince == UNSET && engine.free() > 0 ? now : leftOverSince;
    } else if (leftOverSince != UNSET) {
      callerGap += (Math.min(now - leftOverSince, 2 * linger()) - callerGap) / 16;
      leftOverSince = UNSET;
    }
  }

  /** Returns how long a scarce unit may lie free before it goes back. */
  private long keepsFor(OptionalInt rival, long now) {
    if (shortage.isPressing(now)) {
      // A try can only have a unit that is here already, and a richer waiter would not return it.
      return shortage.rivalsHoldMoreThan(usable())
          ? Shortage.LASTING_NANOS
          : Math.max(FLOOD_LINGER, linger());
    }
    // Once someone waits, a unit stays only if a caller tends to come before it could reach Redis.
    return rival.isEmpty() || 2 * callerGap <= linger() ? linger() : 0;
  }

  /** Returns how many units have lain free for too long. */
  int idle(boolean scarce, OptionalInt rival, long now) {
    long window = scarce ? keepsFor(rival, now) : IDLE_NANOS;
    if (window == 0) {
      return engine.free();
    }
    if (watchedSince != UNSET && now - watchedSince >= window) {
      if (engine.unusedUnits() > 0) {
        return engine.unusedUnits();
      }
      watchedSince = UNSET;
    }
    // With slack, units are freed through the lane, unseen, so any that it has may be idle.
    if ((scarce ? engine.free() : engine.capacity()) == 0) {
      watchedSince = UNSET;
      return 0;
    }
    if (watchedSince == UNSET) {
      watchedSince = now;
      engine.watchForUnusedUnits();
    }
    engine.wakeAt(watchedSince + window);
    return 0;
  }

  void giveUpSetAside() {
    setAside = 0;
  }

  /** Gives up so many free units, and all that were set aside. */
  void giveUp(int free) {
    remove(free);
    setAside = 0;
    watchedSince = free > 0 ? UNSET : watchedSince;
  }

  /** Returns how long a scarce unit is worth keeping for a caller who may be about to come. */
  long linger() {
    return Math.min(MAX_LINGER, roundTrip);
  }

  /**
   * Returns how long after word from Redis units may be given up without asking again. Among equals
   * one that a caller here could use is in no hurry, and is worth asking for every time.
   */
  long freshness(OptionalInt rival, long held) {
    return setAside > 0 && !holdsLess(rival, held) ? 0 : MIN_FRESHNESS + linger();
  }

  /** Returns when to call, so as to have fresh word as the next short slice ends. */
  long askAheadAt(OptionalInt rival, long now) {
    boolean handsOver = owesATurn(rival, now) && !batches.isEmpty();
    return handsOver ? batches.getFirst().since + shortSlice() - roundTrip : Conversation.NEVER;
  }

  private long shortSlice() {
    return Math.min(LONG_SLICE, Math.max(MIN_SLICE, ROUND_TRIPS_PER_SLICE * roundTrip));
  }

  /** Returns how long a unit that is set aside waits for Redis to answer. */
  long patience() {
    return Math.max(MIN_PATIENCE, 4 * roundTrip);
  }

  private void remove(int units) {
    engine.addUnits(-units);
    for (int left = units; left > 0; ) {
      Batch oldest = batches.getFirst();
      int taken = Math.min(left, oldest.units);
      left -= taken;
      oldest.units -= taken;
      if (oldest.units == 0) {
        batches.removeFirst();
      }
    }
  }

  private static final class Batch {
    final long since;
    int units;

    Batch(long since) {
      this.since = since;
    }
  }
}
