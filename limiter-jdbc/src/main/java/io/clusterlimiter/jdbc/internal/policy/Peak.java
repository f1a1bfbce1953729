package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Times.HAND_OVER;
import static io.clusterlimiter.jdbc.internal.policy.Times.MEMORY;
import static io.clusterlimiter.jdbc.internal.policy.Times.STUCK;
import static io.clusterlimiter.jdbc.internal.policy.Times.TURN;

/**
 * The most connections that a pool has lent at once in the last second or so.
 *
 * <p>So long a memory sees through the ups and downs of steady load. A fall too deep for chance
 * means that the load has gone elsewhere, and the peak is forgotten at once. But if the load has
 * lately come straight back from such a fall, it comes in pulses, and the next will need the
 * connections.
 */
final class Peak {
  /** Among fewer borrowers than this, chance alone can leave a moment with none. */
  private static final int CHANCE = 12;

  private long periodStart;
  private int thisPeriod;
  private int lastPeriod;

  private long highAt;
  private long fellAt;
  private int fellFrom;
  private long pulsedAt;

  Peak(long now) {
    periodStart = now;
    highAt = now;
    fellAt = now - MEMORY;
    pulsedAt = now - MEMORY;
  }

  void observe(Usage usage, long now) {
    long demand = (long) usage.peak() + usage.borrowers();
    if (4 * demand + CHANCE > get()) {
      highAt = now;
    } else if (now - highAt >= HAND_OVER) {
      fall(now);
    }
    if (2 * demand > fellFrom && now - fellAt < STUCK) {
      pulsedAt = now;
    }
    if (now - periodStart >= TURN) {
      periodStart = now;
      lastPeriod = thisPeriod;
      thisPeriod = 0;
    }
    thisPeriod = Math.max(thisPeriod, usage.peak());
  }

  private void fall(long now) {
    fellAt = now;
    fellFrom = get();
    if (now - pulsedAt >= MEMORY) {
      thisPeriod = 0;
      lastPeriod = 0;
    }
  }

  boolean hasJustFallen(long now) {
    return now - fellAt < Times.QUIET && now - pulsedAt >= MEMORY;
  }

  int get() {
    return Math.max(thisPeriod, lastPeriod);
  }
}
