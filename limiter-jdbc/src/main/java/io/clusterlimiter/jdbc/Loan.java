package io.clusterlimiter.jdbc;

import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * What a borrower holds. Its {@code close} is the one moment at which a busy pool can give a
 * connection up, because HikariCP would pass it straight to the next borrower.
 */
final class Loan extends ConnectionProxy {
  private final PooledConnection physical;
  private final Share share;
  private final AtomicBoolean ended = new AtomicBoolean();
  private final AtomicBoolean evicted = new AtomicBoolean();

  Loan(Connection fromHikari, PooledConnection physical, Share share) {
    super(fromHikari);
    this.physical = physical;
    this.share = share;
  }

  /** Returns whether HikariCP's connection is closed. This asks nothing of the driver. */
  static boolean isOver(Connection fromHikari) {
    try {
      return fromHikari.isClosed();
    } catch (SQLException e) {
      return true;
    }
  }

  @Override
  @Nullable Object handle(Method method, Object[] arguments) throws Throwable {
    if (method.getName().equals("close")) {
      close();
      return null;
    }
    if (ended.get()) {
      return answerClosed(method, "The connection is closed");
    }
    Object result = forward(method, arguments);
    // As on any HikariCP pool, unwrap(Connection.class) gives the driver's own connection.
    return result instanceof Connection && behind(result) == physical ? physical.target : result;
  }

  /** Removes the connection from the pool, as {@code HikariDataSource.evictConnection} does. */
  void evict() {
    if (ended.compareAndSet(false, true) && !isOver(target)) {
      physical.retire();
    }
    if (evicted.compareAndSet(false, true)) {
      share.evict(target);
    }
  }

  private void close() throws SQLException {
    if (!ended.compareAndSet(false, true)) {
      return;
    }
    if (isOver(target)) {
      // HikariCP has evicted it as broken, or it was closed through a statement.
      physical.endLoan(target);
      share.replenish();
    } else if (physical.isClosed() || physical.isRevoked() || share.givesUp(physical)) {
      discard();
    } else {
      try {
        target.close();
      } finally {
        physical.endLoan(target);
        if (physical.isRevoked()) {
          share.closeIfIdle(physical);
        }
      }
    }
  }

  /** HikariCP's own close is left out: on an evicted connection it throws as it resets settings. */
  private void discard() {
    physical.retire();
    try {
      // Some drivers commit on close, and a pool rolls back what its borrower left open.
      if (!physical.isClosed() && !physical.target.getAutoCommit()) {
        physical.target.rollback();
      }
    } catch (SQLException broken) {
      // The server rolls back for a connection that breaks.
    } finally {
      physical.closeQuietly();
      evict();
    }
  }
}
