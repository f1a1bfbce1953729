package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/**
 * Works out how far a member must shrink after the limit was lowered. A limiter lets holders keep
 * their permits, and pools would keep theirs for ever, so they look at the status until all fit.
 * They also look after an outage, in which members may have used an allowance beyond the limit.
 *
 * <p>The steward's lock guards this.
 */
final class LoweredLimit {
  private static final long LOOK_INTERVAL = MILLISECONDS.toNanos(500);

  private final Limiter limiter;
  private int limit;
  private boolean reachable = true;
  private boolean unsettled;
  private int ceiling = Limiter.UNLIMITED;
  private int looksOverLimit;
  private long lastLook;
  private @Nullable CompletableFuture<LimiterStatus> look;

  LoweredLimit(Limiter limiter) {
    this.limiter = limiter;
    this.limit = limiter.stats().limit();
  }

  /** Takes in the limiter's counts, and the units that this member is not giving back. */
  void observe(long now, LimiterStats stats, int mine) {
    if (stats.limit() != limit || stats.isReachable() != reachable) {
      unsettled |= stats.limit() < limit || !reachable;
      limit = stats.limit();
      reachable = stats.isReachable();
      ceiling = Limiter.UNLIMITED;
      looksOverLimit = 0;
      lastLook = now - LOOK_INTERVAL;
      look = null;
    }
    if (look != null && look.isDone()) {
      if (!look.isCompletedExceptionally()) {
        read(look.join());
      }
      look = null;
    }
    if (mine <= ceiling) {
      // What is granted from here on fits the limit.
      ceiling = Limiter.UNLIMITED;
    }
    unsettled &= stats.inUse() > 0;
    if (unsettled && reachable && look == null && now - lastLook >= LOOK_INTERVAL) {
      lastLook = now;
      look = Background.call(limiter::status);
    }
  }

  private void read(LimiterStatus status) {
    unsettled = status.inUse() > status.limit();
    // With a drain rate, the operator has chosen the pace, and revocations do the work.
    boolean shrink = unsettled && status.drainRate() == 0;
    int[] units = status.members().stream().mapToInt(LimiterStatus.Member::units).toArray();
    ceiling = shrink ? level(units, status.limit()) : Limiter.UNLIMITED;
    looksOverLimit = shrink ? looksOverLimit + 1 : 0;
  }

  /** Returns the most that any member may keep for all to fit. Those with less keep theirs. */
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
    return Limiter.UNLIMITED;
  }

  /** Returns the most units that this member may keep. */
  int ceiling() {
    return ceiling;
  }

  /** Returns whether others are slow to shrink, so that spare connections here should go too. */
  boolean isOverdue() {
    return unsettled && looksOverLimit > 2;
  }

  boolean isUnsettled() {
    return unsettled;
  }
}
