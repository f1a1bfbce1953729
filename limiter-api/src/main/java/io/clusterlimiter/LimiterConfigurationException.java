package io.clusterlimiter;

import org.jspecify.annotations.Nullable;

/**
 * Redis refuses in a way that waiting cannot cure: a wrong password, a missing right, a foreign key
 * under the limiter's prefix, or state written by a newer release.
 */
public final class LimiterConfigurationException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  /** Creates the exception, with Redis's refusal as its cause. */
  public LimiterConfigurationException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
