package io.clusterlimiter.toolkit;

import io.clusterlimiter.Limiter;
import java.time.Duration;
import java.util.Objects;

/**
 * Finds permits that nobody closes. A live member renews its lease for ever, so such a permit's
 * units are lost until the JVM ends.
 */
public final class LeakWarning {
  private LeakWarning() {}

  /**
   * Returns a view of {@code limiter} that warns, once, of each permit taken through it that is
   * still open {@code threshold} after its grant. The warning has the stack trace of the call that
   * asked for the permit, and goes to the {@link System.Logger} named after this class. The permit
   * is left as it is. Closing the view closes the limiter.
   *
   * <p>Every acquire records a stack trace, which costs far more than the acquire itself.
   *
   * @throws IllegalArgumentException if the threshold is not positive
   */
  public static Limiter watch(Limiter limiter, Duration threshold) {
    Objects.requireNonNull(limiter, "limiter");
    Objects.requireNonNull(threshold, "threshold");
    if (threshold.isNegative() || threshold.isZero()) {
      throw new IllegalArgumentException("threshold must be positive, but is " + threshold);
    }
    return new WatchedLimiter(limiter, threshold);
  }
}
