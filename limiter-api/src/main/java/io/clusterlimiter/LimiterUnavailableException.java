package io.clusterlimiter;

import org.jspecify.annotations.Nullable;

/** Redis cannot be reached, or cannot serve for now. There may well be room; try again later. */
public final class LimiterUnavailableException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  /** Creates the exception, with the failure that shows Redis to be unavailable. */
  public LimiterUnavailableException(String message, @Nullable Throwable cause) {
    super(message, cause);
  }
}
