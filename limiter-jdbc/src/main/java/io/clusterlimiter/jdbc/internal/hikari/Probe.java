package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.jdbc.internal.budget.Refusals;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import org.jspecify.annotations.Nullable;

/**
 * Borrows for a health check, which must tell a full budget from a dead database, and soon.
 *
 * <p>It waits as any borrower does, so that other pools make room and the database is really tried.
 * That is done on another thread, while the caller watches what holds the pool up. Where nothing is
 * known to, as when a connect is slow, the wait lasts as long as in a pool with no budget.
 */
public final class Probe {
  private static final long STEP_MILLIS = 25;

  /** Enough for an idle connection elsewhere to close, and short since pools are asked in turn. */
  private static final long WHEN_FULL = MILLISECONDS.toNanos(300);

  /** Longer, since a connection that works may yet come back. */
  private static final long WHEN_FAILING = MILLISECONDS.toNanos(800);

  /** A borrower that has timed out no longer shows as waiting while it asks Redis why. */
  private static final long EXPLAINING = MILLISECONDS.toNanos(750);

  private final HikariDataSource source;
  private final CompletableFuture<Connection> loan = new CompletableFuture<>();

  private Probe(HikariDataSource source) {
    this.source = source;
  }

  /**
   * Returns a connection, or null if there is no room for one and no sign of a fault.
   *
   * @throws SQLException if the database takes no connections, or the budget cannot be asked
   */
  public static @Nullable Connection borrow(HikariDataSource source) throws SQLException {
    Probe probe = new Probe(source);
    Thread borrower = new Thread(probe::waitInLine, "cluster-limiter-probe");
    borrower.setDaemon(true);
    borrower.start();
    Connection connection = null;
    try {
      connection = probe.watch();
      return connection;
    } catch (InterruptedException e) {
      throw Refusals.interrupted(e);
    } finally {
      if (connection == null) {
        if (probe.loan.cancel(false)) {
          borrower.interrupt();
        } else if (!probe.loan.isCompletedExceptionally()) {
          probe.loan.join().close();
        }
      }
    }
  }

  private void waitInLine() {
    try {
      Connection connection = source.getConnection();
      if (!loan.complete(connection)) {
        connection.close();
      }
    } catch (SQLException | RuntimeException | Error e) {
      loan.completeExceptionally(e);
    }
  }

  private @Nullable Connection watch() throws SQLException, InterruptedException {
    long start = System.nanoTime();
    long fullUntil = start;
    while (true) {
      try {
        return loan.get(STEP_MILLIS, MILLISECONDS);
      } catch (ExecutionException e) {
        // A short connectionTimeout can end the wait first.
        if (e.getCause() instanceof SQLTransientConnectionException refusal
            && (fullUntil - System.nanoTime() > 0
                || refusal.getCause() instanceof QueueFullException)) {
          return null;
        }
        throw Hidden.<SQLException>rethrow(e.getCause() == null ? e : e.getCause());
      } catch (TimeoutException stillWaiting) {
        PoolShare pool = BudgetedPool.shareOf(source);
        SQLException fault = pool == null ? null : faultOf(pool);
        long waited = System.nanoTime() - start;
        if (fault != null && waited >= WHEN_FAILING) {
          throw fault;
        }
        if (fault == null && pool != null && pool.isFull()) {
          if (waited >= WHEN_FULL) {
            return null;
          }
          fullUntil = System.nanoTime() + EXPLAINING;
        }
      }
    }
  }

  private static @Nullable SQLException faultOf(PoolShare pool) {
    SQLException failure = pool.recentFailure();
    if (failure == null
        && pool.size() == 0
        && pool.isFull()
        && !pool.limiter.stats().isReachable()
        && !PoolSupport.of(pool.limiter).outlook().witnessed()) {
      return new SQLTransientConnectionException(
          "%s: the connection budget '%s' is unavailable, because Redis cannot be reached"
              .formatted(pool.name(), pool.limiter.name()));
    }
    return failure;
  }
}
