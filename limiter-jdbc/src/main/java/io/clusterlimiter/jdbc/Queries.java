package io.clusterlimiter.jdbc;

import static java.lang.System.Logger.Level.DEBUG;

import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;

/** Knows enough about what runs on one connection to cancel it from another thread. */
final class Queries {
  private static final System.Logger LOG = System.getLogger(ConnectionBudget.class.getName());
  private static final int MIN_SWEEP_INTERVAL = 8;

  private final Connection connection;
  private final Queue<Statement> statements = new ConcurrentLinkedQueue<>();

  /** Only the connection's user writes this, and a race would merely move a sweep. */
  private int untilSweep = MIN_SWEEP_INTERVAL;

  Queries(Connection connection) {
    this.connection = connection;
  }

  /** Remembers a statement. Closed ones are swept out in constant amortised time. */
  void track(Statement statement) {
    if (--untilSweep <= 0) {
      statements.removeIf(Queries::isClosed);
      untilSweep = Math.max(MIN_SWEEP_INTERVAL, statements.size());
    }
    statements.add(statement);
  }

  /** Asks the server to stop whatever it is running. This may block, and never throws. */
  void cancel() {
    if (cancelOnPostgres()) {
      return;
    }
    for (Statement statement : statements) {
      try {
        if (!isClosed(statement)) {
          statement.cancel();
        }
      } catch (SQLException | RuntimeException e) {
        LOG.log(DEBUG, "Cancelling a statement failed", e);
      }
    }
  }

  /** The driver's own call also reaches what no statement is running: a commit, fetch or COPY. */
  private boolean cancelOnPostgres() {
    try {
      Class<?> postgres =
          Class.forName(
              "org.postgresql.PGConnection", false, connection.getClass().getClassLoader());
      if (!connection.isWrapperFor(postgres)) {
        return false;
      }
      postgres.getMethod("cancelQuery").invoke(connection.unwrap(postgres));
      return true;
    } catch (ReflectiveOperationException | SQLException | RuntimeException e) {
      return false;
    }
  }

  private static boolean isClosed(Statement statement) {
    try {
      return statement.isClosed();
    } catch (SQLException e) {
      return true;
    }
  }
}
