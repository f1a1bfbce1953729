package io.clusterlimiter.testkit;

/** Redis answered with an error; the message is that error. */
public final class RedisReplyException extends RuntimeException {
  private static final long serialVersionUID = 1;

  RedisReplyException(String error) {
    super(error);
  }
}
