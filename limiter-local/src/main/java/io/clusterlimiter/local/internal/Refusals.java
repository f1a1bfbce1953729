package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.QueueFullException;
import java.util.function.Supplier;

/** The ways in which an engine turns waiters away. Only for use during a change. */
public final class Refusals {
  private final Engine engine;
  private final WaitQueue queue;
  private final Counters counters;
  private final int maxWaiters;

  /** The most that a waiter can ever get, or 0 if none is judged; and what makes it so. */
  private int heaviest;

  private Bound bound = Bound.LIMIT;

  /** Begun by one change, and finished by a later one if it was cut short. */
  private boolean judgingWeights;

  Refusals(Engine engine, Counters counters, int maxWaiters) {
    this.engine = engine;
    this.counters = counters;
    this.maxWaiters = maxWaiters;
    queue = engine.queue();
    heaviest = engine.limit();
  }

  /**
   * Tells the first impatient waiter that there is no room, and serves those that it held up.
   * Returns its weight, or 0 if there is none.
   */
  public int refuseImpatient() {
    Waiter waiter = queue.firstImpatient();
    if (waiter == null) {
      return 0;
    }
    refuse(waiter);
    queue.remove(waiter);
    engine.serve();
    return waiter.weight;
  }

  /** Turns away those beyond the queue's bound, who were let in because there might be room. */
  public void shedOverflow() {
    shedOverflow(queue);
  }

  /** Returns how many in that queue are beyond the bound. */
  public int overflow(WaitQueue in) {
    return Math.max(0, in.patient() - maxWaiters);
  }

  /** Does the same for a key's gate. */
  public void shedOverflow(WaitQueue from) {
    for (Waiter last; overflow(from) > 0 && (last = from.last()) != null; ) {
      turnAwayOverflow(last);
      from.remove(last);
    }
  }

  /** Fails the impatient waiters, and serves those they held up. */
  public void failImpatient(Supplier<RuntimeException> failure) {
    for (Waiter waiter; (waiter = queue.firstImpatient()) != null; ) {
      queue.remove(waiter);
      waiter.fail(failure);
      engine.serve();
    }
  }

  void setHeaviest(int units, Bound by) {
    // Zero judges no weight, so waiters of any weight may have gathered during a pause.
    judgingWeights |= units > 0 && (units < heaviest || heaviest == 0);
    heaviest = units;
    bound = by;
    judgeWeights();
  }

  void judgeWeights() {
    for (Waiter waiter = judgingWeights ? queue.first() : null; waiter != null; ) {
      Waiter next = waiter.next;
      if (turnsAwayHeavy(waiter)) {
        queue.remove(waiter);
      }
      waiter = next;
    }
    judgingWeights = false;
  }

  /** Answers the waiter, and returns true, if its weight can never fit. */
  boolean turnsAwayHeavy(Waiter waiter) {
    return turnsAwayHeavy(waiter, heaviest, bound);
  }

  boolean turnsAwayHeavy(Waiter waiter, int most, Bound by) {
    boolean tooHeavy = most > 0 && waiter.weight > most;
    if (tooHeavy) {
      count(waiter, by);
      waiter.tooHeavy(engine.name(), by, most);
    }
    return tooHeavy;
  }

  /**
   * Answers a newcomer, and returns true, if so many wait that it may not.
   *
   * @param mightFit whether it may only have to wait for the supply's answer
   */
  boolean turnsAwayOverflow(Waiter waiter, int waiting, boolean mightFit) {
    boolean overflows = waiting >= maxWaiters && !waiter.impatient && !mightFit;
    if (overflows) {
      turnAwayOverflow(waiter);
    }
    return overflows;
  }

  private void turnAwayOverflow(Waiter waiter) {
    Bound by = waiter.ticket == null ? engine.bound() : waiter.ticket.view.blame(engine.bound());
    turnAway(waiter, () -> queueFullException(by));
  }

  void turnAway(Waiter waiter, Supplier<RuntimeException> failure) {
    count(waiter, engine.bound());
    waiter.fail(failure);
  }

  void refuse(Waiter waiter) {
    count(waiter, engine.bound());
    waiter.answer(null);
  }

  private void count(Waiter waiter, Bound by) {
    counters.refused();
    if (waiter.ticket != null) {
      waiter.ticket.view.refused(by);
    }
  }

  private RuntimeException queueFullException(Bound by) {
    return new QueueFullException(
        String.format(
            "%s: the queue is full, with %s waiting here (%s); see maxWaiters",
            engine.name(),
            maxWaiters,
            by == Bound.LIMIT ? "limit " + engine.limit() : "held back by " + by));
  }
}
