package io.clusterlimiter.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.NoPermitException;
import java.time.Duration;

/** The words in which a caller hears that there was no room in time. */
public final class NoRoom {
  private NoRoom() {}

  /**
   * Returns the error for a caller of {@code asked}, which is {@code whole} or the view of one of
   * its keys. The key itself is left out, since it may be anybody's text.
   */
  @SuppressWarnings("ReferenceEquality") // A view is told from its whole by identity.
  public static NoPermitException after(Duration maxWait, Limiter asked, Limiter whole) {
    LimiterStats stats = asked.stats();
    String counts =
        asked == whole ? counts(stats) : counts(whole.stats()) + "; for this key, " + counts(stats);
    boolean recovering =
        stats.bound() == Bound.LIMIT
            && stats.limit() > 0
            && !PoolSupport.of(whole).outlook().granting();
    String reason = recovering ? "Redis is recovering" : "of " + stats.bound();
    return new NoPermitException(
        whole.name()
            + (": no permit after " + Math.max(0, MILLISECONDS.convert(maxWait)) + " ms")
            + (", because " + reason + " (" + counts + ")"));
  }

  private static String counts(LimiterStats stats) {
    return ("limit " + stats.limit() + "; ")
        + ("here " + stats.inUse() + " in use, " + stats.waiting() + " waiting");
  }
}
