package io.clusterlimiter.jdbc.internal.budget;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.jdbc.internal.policy.Listing;
import io.clusterlimiter.jdbc.internal.policy.Pool.Stop;
import java.sql.SQLException;
import java.sql.SQLNonTransientConnectionException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import org.jspecify.annotations.Nullable;

/** Tells a caller why the budget gave it no connection. */
public final class Refusals {
  /** The SQLSTATE for "the client is unable to establish a connection". */
  static final String NO_CONNECTION = "08001";

  /** The caller's time is already up, so Redis gets little more to say who holds the budget. */
  private static final long STATUS_WAIT_MILLIS = 250;

  private static final long STATUS_REUSE = SECONDS.toNanos(1);

  private static final String NESTED =
      ". This thread already has %d, as in a nested transaction (REQUIRES_NEW), and threads that each"
          + " hold one and wait for another can deadlock: give each instance a share of one more"
          + " than the threads that do so at once, or let fewer of them in";

  private final Limiter limiter;
  private final String budget;

  @GuardedBy("this")
  private @Nullable CompletableFuture<LimiterStatus> status;

  @GuardedBy("this")
  private long askedAt;

  public Refusals(Limiter limiter) {
    this.limiter = limiter;
    this.budget = "the connection budget '" + limiter.name() + "'";
  }

  /** Spares a borrower the wait for a unit that can never come. */
  public void checkLimiterIsOpen() throws SQLException {
    RuntimeException closed = limiterClosed();
    if (closed != null) {
      throw failure(closed);
    }
  }

  public boolean isLimiterOpen() {
    return limiterClosed() == null;
  }

  /** Returns what a closed limiter throws, or null if it is open. */
  @Nullable RuntimeException limiterClosed() {
    try {
      var unused = limiter.limit();
      return null;
    } catch (IllegalStateException closed) {
      return closed;
    }
  }

  /**
   * Returns the error for a wait that ran out.
   *
   * @param what its opening words
   * @param listing the database's list, if it was read during the wait
   * @param met the bound that it had reached, if any
   * @param alreadyHas the connections that the waiting thread has from the same source
   */
  SQLException timeout(String what, @Nullable Listing listing, @Nullable Stop met, int alreadyHas) {
    LimiterStats stats = limiter.stats();
    LimiterStatus known = null;
    Throwable cause = null;
    if (stats.isReachable()) {
      try {
        known = recentStatus().get(STATUS_WAIT_MILLIS, MILLISECONDS);
      } catch (ExecutionException e) {
        cause = e.getCause();
      } catch (TimeoutException e) {
        // The message says so.
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
      }
    } else {
      cause = new LimiterUnavailableException(limiter.name() + ": Redis does not answer", null);
    }
    String counts = "(limit " + stats.limit() + ", " + stats.inUse() + " held here)";
    String why;
    if (met != null) {
      String strangers =
          known == null ? "Redis cannot say who holds it" : Holders.strangers(listing, known);
      why =
          explain(met)
              + " by the database's list "
              + counts
              + "; "
              + (strangers.isEmpty() ? "by Redis's, " + known : strangers);
    } else if (known != null) {
      why = explain(known, stats.bound());
    } else if (stats.limit() == 0) {
      why = "is paused " + counts;
    } else {
      why =
          cause != null
              ? explain(cause)
              : "gave no unit, and Redis is slow to say who holds it " + counts;
    }
    String nested = alreadyHas == 0 ? "" : NESTED.formatted(alreadyHas);
    return new NoRoomException(what + ": " + budget + " " + why + nested, cause);
  }

  /** Returns the error for an acquire that threw. */
  SQLException failure(Throwable cause) {
    String message = "No connection: " + budget + " " + explain(cause);
    return cause instanceof LimiterUnavailableException || cause instanceof QueueFullException
        ? new NoRoomException(message, cause)
        : new SQLNonTransientConnectionException(message, NO_CONNECTION, cause);
  }

  /** Returns the error for a wait that was interrupted, and keeps the thread's flag set. */
  public static SQLException interrupted(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new SQLException("Interrupted while waiting for the connection budget", cause);
  }

  String describe(Revocation reason) {
    return budget
        + switch (reason) {
          case LEASE_LOST -> " lost its lease in Redis";
          case LIMITER_CLOSED -> " was closed";
          case DRAINED -> " was lowered";
        };
  }

  private static String explain(LimiterStatus status, Bound bound) {
    if (!status.graceRemaining().isZero()) {
      return "grants nothing new for another "
          + status.graceRemaining().toMillis()
          + " ms, because Redis lost its state ("
          + status
          + ")";
    }
    if (status.limit() == 0) {
      return "is paused (" + status + ")";
    }
    if (bound != Bound.LIMIT) {
      return "stopped at " + bound + " (" + status + ")";
    }
    return (status.inUse() < status.limit() ? "was full (now " : "is full (") + status + ")";
  }

  private static String explain(Stop met) {
    return switch (met) {
      case LIMIT -> "is full";
      case CEILING -> "stopped at " + Bound.CEILING;
      case RESERVE -> "stopped at " + Bound.RESERVE;
    };
  }

  private static String explain(Throwable cause) {
    String problem =
        cause instanceof LimiterUnavailableException
            ? "is unavailable, because Redis cannot be reached"
            : "refused";
    return problem + " (" + cause.getMessage() + ")";
  }

  /** When hundreds of borrowers time out together, they share one call. */
  private synchronized CompletableFuture<LimiterStatus> recentStatus() {
    long now = System.nanoTime();
    if (status == null || (status.isDone() && now - askedAt > STATUS_REUSE)) {
      askedAt = now;
      status = Background.call(limiter::status);
    }
    return status;
  }
}
