package io.clusterlimiter.spring;

import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.jdbc.internal.budget.NoRoomException;
import java.lang.System.Logger.Level;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;

/** Decides, for either web stack, which failed requests were only turned away by a limiter. */
final class WebRefusals {
  /** The value of {@code Retry-After}. Nobody knows when there will be room, so it is the least. */
  static final String RETRY_AFTER_SECONDS = "1";

  private static final System.Logger LOG = System.getLogger(WebRefusals.class.getName());
  private static final long LOG_EVERY_NANOS = TimeUnit.SECONDS.toNanos(10);

  /** A chain of causes can be a circle. */
  private static final int DEEPEST_CAUSE = 20;

  private final AtomicLong loggedAt = new AtomicLong(System.nanoTime() - LOG_EVERY_NANOS);

  /** Returns whether a refusal caused the failure, and logs it unless one was logged just now. */
  boolean explains(Throwable failure) {
    var refusal =
        Stream.iterate(failure, Objects::nonNull, Throwable::getCause)
            .limit(DEEPEST_CAUSE)
            .filter(WebRefusals::isRefusal)
            .findFirst();
    refusal.ifPresent(this::log);
    return refusal.isPresent();
  }

  private static boolean isRefusal(Throwable cause) {
    return cause instanceof NoPermitException
        || cause instanceof QueueFullException
        || cause instanceof LimiterUnavailableException
        || cause instanceof NoRoomException;
  }

  private void log(Throwable refusal) {
    long now = System.nanoTime();
    long last = loggedAt.get();
    boolean due = now - last >= LOG_EVERY_NANOS && loggedAt.compareAndSet(last, now);
    LOG.log(due ? Level.WARNING : Level.DEBUG, () -> "Answered 503: " + refusal.getMessage());
  }
}
