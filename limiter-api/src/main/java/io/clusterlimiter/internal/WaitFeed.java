package io.clusterlimiter.internal;

import java.util.function.ObjLongConsumer;

/** A limiter's stats lead here, for a meter that needs each wait and not only their total. */
public interface WaitFeed {
  /**
   * From now on has {@code recorder} give {@code meter} the nanoseconds of each wait that {@link
   * io.clusterlimiter.LimiterStats#waitCount()} counts. It runs with no lock of the limiter's, on
   * the thread that is about to deliver the permit, and what it throws is only logged.
   *
   * <p>The meter is held weakly, so the recorder must not refer to it. Naming a meter again does
   * nothing.
   */
  <M> void feedWaitsTo(M meter, ObjLongConsumer<M> recorder);
}
