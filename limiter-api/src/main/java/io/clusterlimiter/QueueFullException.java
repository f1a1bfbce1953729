package io.clusterlimiter;

import java.util.concurrent.RejectedExecutionException;

/** The caller would have to wait, and as many as are allowed to wait, possibly none, do already. */
public final class QueueFullException extends RejectedExecutionException {
  private static final long serialVersionUID = 1L;

  /** Creates the exception. */
  public QueueFullException(String message) {
    super(message);
  }
}
