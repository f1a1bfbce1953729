package io.clusterlimiter.jdbc;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool;
import io.clusterlimiter.Limiter;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/**
 * A HikariCP pool whose connections come from a {@link Share}. It is a subclass, not a wrapper, so
 * that nobody who unwraps it can borrow a connection that the budget takes to be idle.
 */
final class BudgetedPool extends HikariDataSource {
  private final Share share;
  private final HikariPool pool;
  private final Courtesy courtesy;
  private final @Nullable DataSource usersSource;
  private final @Nullable String usersSourceClass;

  static BudgetedPool start(HikariConfig config, Limiter limiter, boolean abortOnLeaseLoss) {
    HikariConfig settings = PoolSettings.copyOf(config);
    Share share = new Share(PoolSettings.driverOf(settings), settings, limiter, abortOnLeaseLoss);
    settings.setDataSource(share);
    settings.setDataSourceClassName(null);
    BudgetedPool started = null;
    try {
      share.join();
      started = new BudgetedPool(settings, config, share);
      return started;
    } finally {
      if (started == null) {
        share.stop();
        share.leave();
      }
    }
  }

  private BudgetedPool(HikariConfig settings, HikariConfig users, Share share) {
    super(settings);
    this.share = share;
    this.pool = (HikariPool) getHikariPoolMXBean();
    this.courtesy = new Courtesy(pool);
    this.usersSource = users.getDataSource();
    this.usersSourceClass = users.getDataSourceClassName();
    share.serve(pool);
  }

  @Override
  public Connection getConnection() throws SQLException {
    if (isClosed()) {
      throw new SQLException(getPoolName() + " has been closed");
    }
    long start = System.nanoTime();
    courtesy.beforeBorrowing(start);
    long timeout = getConnectionTimeout();
    for (long left = timeout; ; left = Math.max(0, timeout - millisSince(start))) {
      share.checkLimiterIsOpen();
      Connection loan;
      try {
        loan = pool.getConnection(left);
      } catch (SQLTransientConnectionException e) {
        throw explain(e, start);
      }
      PooledConnection physical = PooledConnection.beneath(loan);
      if (physical.lend(loan)) {
        return new Loan(loan, physical, share).newView();
      }
      physical.retire();
      physical.closeQuietly();
      share.evict(loan);
    }
  }

  /** Keeps HikariCP's error where the database or the pool's own size is to blame. */
  private SQLException explain(SQLTransientConnectionException timeout, long start) {
    Throwable cause = timeout.getCause();
    boolean connectFailed = cause != null && !(cause instanceof Share.NoBorrower);
    boolean otherSuspect = connectFailed || pool.getTotalConnections() >= getMaximumPoolSize();
    if (!share.wasShortSince(otherSuspect ? System.nanoTime() : start)) {
      return cause instanceof Share.NoBorrower
          ? new SQLTransientConnectionException(timeout.getMessage())
          : timeout;
    }
    SQLException shortage =
        share.refusals.timeout(
            "%s: no connection after %d ms (pool has %d, in use %d, %d more waiting)"
                .formatted(
                    getPoolName(),
                    millisSince(start),
                    pool.getTotalConnections(),
                    pool.getActiveConnections(),
                    pool.getThreadsAwaitingConnection()));
    if (connectFailed) {
      shortage.addSuppressed(cause);
    }
    return shortage;
  }

  private static long millisSince(long start) {
    return NANOSECONDS.toMillis(System.nanoTime() - start);
  }

  @Override
  public void evictConnection(Connection connection) {
    if (ConnectionProxy.behind(connection) instanceof Loan loan) {
      loan.evict();
    } else {
      super.evictConnection(connection);
    }
  }

  @Override
  public void setMinimumIdle(int minimumIdle) {
    PoolSettings.checkMinimumIdle(minimumIdle);
    super.setMinimumIdle(minimumIdle);
  }

  /** Only HikariCP, which asks during construction, may connect through the share. */
  @Override
  public @Nullable DataSource getDataSource() {
    return pool == null ? super.getDataSource() : usersSource;
  }

  @Override
  public void copyStateTo(HikariConfig other) {
    super.copyStateTo(other);
    other.setDataSource(usersSource);
    other.setDataSourceClassName(usersSourceClass);
  }

  @Override
  public void close() {
    // First, because HikariCP waits for its connecting thread, which may be waiting for a unit.
    share.stop();
    try {
      super.close();
    } finally {
      share.leave();
    }
  }
}
