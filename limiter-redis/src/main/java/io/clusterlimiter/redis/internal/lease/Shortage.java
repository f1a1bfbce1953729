package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.Conversation.NEVER;

/**
 * For how long the limiter has had no room, and what the tries that were refused meanwhile amount
 * to. Guarded by the engine's lock.
 *
 * <p>Random traffic fills the limiter for a few milliseconds at a time, and then all that matters
 * is that no unit lies idle. A shortage that lasts is a question of shares. So a member whose tries
 * go on being refused makes a <em>claim</em>: it waits in Redis on their behalf. That gets it its
 * share, and lets it refuse without asking, since any room would be pushed to it.
 */
final class Shortage {
  /** Longer than a chance burst. A member without a try for this long is quiet. */
  static final long LASTING_NANOS = 100_000_000;

  private long since = NEVER;
  private long rival = -1;

  private long refusedSince = NEVER;
  private long quietAt = NEVER;
  private long claim;

  void hear(News news, String self, long now) {
    if (news.hasRoom()) {
      since = NEVER;
      forgetRefusals();
    } else {
      since = Math.min(since, now);
    }
    // The news names one waiter, so a member that is the poorest itself goes by the last it heard.
    rival = news.poorestId().equals(self) ? rival : news.poorestUnits();
  }

  boolean isLasting(long now) {
    return since <= now - LASTING_NANOS;
  }

  /** Returns whether others wait, and each of them holds more than so many units. */
  boolean rivalsHoldMoreThan(long units) {
    return rival > units;
  }

  /** Must come first in each decision, so that a try after a quiet spell meets no old claim. */
  void observe(boolean callerTries, long now) {
    if (now >= quietAt) {
      forgetRefusals();
    }
    quietAt = callerTries ? now + LASTING_NANOS : quietAt;
  }

  /**
   * Notes a refused try. A claim can at most double what is {@code held}. A heavy try makes none:
   * the script would save up units for it, and refuse lighter callers meanwhile.
   */
  void refused(int weight, long held, long now) {
    refusedSince = Math.min(refusedSince, now);
    if (weight == 1 && isPressing(now)) {
      claim = Math.min(claim + 1, held + 1);
    }
  }

  /** Returns whether tries have kept coming for a good while since one was refused. */
  boolean isPressing(long now) {
    return refusedSince <= now - LASTING_NANOS;
  }

  /** Returns the units to ask for on behalf of refused tries. */
  long claim() {
    return claim;
  }

  /** Returns when the refusals will be forgotten, unless another try comes. */
  long quietAt() {
    return refusedSince == NEVER ? NEVER : quietAt;
  }

  void granted(int units) {
    claim = Math.max(0, claim - units);
  }

  /** A member with units to spare needs no more. */
  void dropClaim() {
    claim = 0;
  }

  private void forgetRefusals() {
    refusedSince = NEVER;
    claim = 0;
  }
}
