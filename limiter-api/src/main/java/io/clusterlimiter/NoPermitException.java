package io.clusterlimiter;

import java.util.concurrent.RejectedExecutionException;

/** There was no room within the time that the caller was willing to wait. */
public final class NoPermitException extends RejectedExecutionException {
  private static final long serialVersionUID = 1L;

  /** Creates the exception. */
  public NoPermitException(String message) {
    super(message);
  }
}
