package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Times.STUCK;
import static io.clusterlimiter.jdbc.internal.policy.Times.TURN;

/**
 * How many connects a pool may have under way beside the one that it can always make. As in TCP's
 * slow start, each that goes well earns one more, so a database gets several at once only just
 * after it has shown that it keeps up.
 */
final class Ramp {
  /** With the pool's own, eight at once. */
  static final int MOST_EXTRA = 7;

  private int earned;
  private long earnedAt;
  private long troubleAt;

  Ramp(long now) {
    earnedAt = now;
    troubleAt = now - STUCK;
  }

  /** Notes that a connect which began at {@code start} has ended in a connection fit to lend. */
  void succeeded(long start, long now) {
    if (now - start >= TURN) {
      failed(now);
    } else if (now - troubleAt >= STUCK) {
      earned = Math.min(MOST_EXTRA, extra(now) + 1);
      earnedAt = now;
    }
  }

  /** Those that were under way beside it may yet succeed, and for a while that earns nothing. */
  void failed(long now) {
    earned = 0;
    troubleAt = now;
  }

  int extra(long now) {
    return now - earnedAt < TURN ? earned : 0;
  }
}
