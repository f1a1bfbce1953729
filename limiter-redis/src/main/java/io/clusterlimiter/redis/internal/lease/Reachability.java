package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.github.resilience4j.core.IntervalFunction;
import java.time.Duration;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * Whether Redis answers a member, and when to try again if not. One failed call is no outage: a
 * dropped connection is usually made again at the next. Guarded by the engine's lock.
 */
public final class Reachability {
  /** A mistyped host looks like an outage that never ends, and one line is easily missed. */
  private static final long REMINDER_NANOS = TimeUnit.SECONDS.toNanos(30);

  private static final long PROMPT_NANOS = TimeUnit.MILLISECONDS.toNanos(500);
  private static final long NEVER = Long.MAX_VALUE;

  private final IntervalFunction backOff;
  private long unansweredSince = NEVER;
  private boolean everReached;
  private long remindAt;
  private int failures;
  private long retryAt;
  private @Nullable RuntimeException outage;

  Reachability(IntervalFunction backOff) {
    this.backOff = backOff;
  }

  /** Short enough to be back within a roll call, and to renew in what is left of a lease. */
  public static IntervalFunction backOff(Duration lease) {
    long longest = Math.min(200, lease.toMillis() / 20);
    IntervalFunction growing = IntervalFunction.ofExponentialBackoff(10, 2, longest);
    // Jitter comes second, or all members would retry in step once they reach the longest wait.
    return attempt -> IntervalFunction.ofRandomized(growing.apply(Math.min(attempt, 10))).apply(1);
  }

  /** A retry does not restart the clock, or a silent Redis would seem prompt after each. */
  void called(long now) {
    unansweredSince = Math.min(unansweredSince, now);
  }

  /** Returns whether this ends an outage. */
  boolean succeeded() {
    boolean recovered = outage != null;
    everReached = true;
    unansweredSince = NEVER;
    failures = 0;
    outage = null;
    return recovered;
  }

  /**
   * Returns whether to tell of an outage: as it begins, as it turns into a refusal and, if Redis
   * has never been reached, now and then while it lasts.
   */
  boolean failed(RuntimeException failure, long now) {
    boolean wasReachable = isReachable();
    boolean wasRefused = isRefused();
    boolean passing = failures == 0 && !(failure instanceof LimiterConfigurationException);
    failures = Math.min(failures + 1, 1000);
    retryAt = passing ? now : now + TimeUnit.MILLISECONDS.toNanos(backOff.apply(failures));
    outage = passing ? null : failure;
    boolean isNews = wasReachable || (isRefused() && !wasRefused);
    boolean tells = !passing && (isNews || (!everReached && now >= remindAt));
    remindAt = tells ? now + REMINDER_NANOS : remindAt;
    return tells;
  }

  /** Has the next failure begin an outage, and returns true, if nothing is known of Redis yet. */
  boolean losePatience() {
    boolean unheardOf = !everReached && isReachable();
    failures += unheardOf ? 1 : 0;
    return unheardOf;
  }

  boolean isReachable() {
    return outage == null;
  }

  boolean isPrompt(long now) {
    return isReachable() && now - unansweredSince < PROMPT_NANOS;
  }

  /** Returns whether a call has gone unanswered for too long to refuse callers on older word. */
  boolean isSilent(long now) {
    return unansweredSince < now - EngineLimiter.PATIENCE_NANOS / 4;
  }

  /** Returns whether waiting will not help. */
  boolean isRefused() {
    return outage instanceof LimiterConfigurationException;
  }

  boolean mustRetry() {
    return failures > 0;
  }

  long retryAt() {
    return retryAt;
  }

  /** Returns the last failure of the outage, or null if there is no outage. */
  @Nullable RuntimeException outage() {
    return outage;
  }

  /** Returns the failure of a call that has had no outcome. */
  public static RuntimeException silence() {
    return new LimiterUnavailableException("Redis has not answered in time", null);
  }

  /** Returns a new exception of the failure's kind that names the limiter, for one caller. */
  public static RuntimeException explain(String name, Throwable failure) {
    String message = name + ": " + failure.getMessage();
    return failure instanceof LimiterConfigurationException
        ? new LimiterConfigurationException(message, failure)
        : new LimiterUnavailableException(message, failure);
  }
}
