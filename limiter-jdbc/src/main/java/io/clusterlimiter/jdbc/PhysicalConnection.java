package io.clusterlimiter.jdbc;

import static java.lang.System.Logger.Level.DEBUG;

import io.clusterlimiter.Permit;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/** A driver's connection with its permit. However the connection ends, the permit ends after it. */
class PhysicalConnection extends ConnectionProxy {
  private static final System.Logger LOG = System.getLogger(ConnectionBudget.class.getName());

  final Permit permit;
  private final Queries queries;
  private final AtomicBoolean closed = new AtomicBoolean();
  private volatile String whyClosed = "The connection is closed";

  PhysicalConnection(Connection connection, Permit permit) {
    super(connection);
    this.permit = permit;
    this.queries = new Queries(connection);
  }

  /** Runs once, when the unit has gone back. */
  void released() {}

  final boolean isClosed() {
    return closed.get();
  }

  final void close() throws SQLException {
    if (closed.compareAndSet(false, true)) {
      try {
        target.close();
      } finally {
        release();
      }
    }
  }

  final void closeQuietly() {
    try {
      close();
    } catch (SQLException | RuntimeException e) {
      LOG.log(DEBUG, "Closing a connection failed", e);
    }
  }

  /** Refuses further calls at once, and cuts the connection on {@code executor}. */
  final void abort(Executor executor, String why) {
    if (closed.compareAndSet(false, true)) {
      whyClosed = "The connection was aborted: " + why;
      try {
        executor.execute(this::cut);
      } catch (RuntimeException rejected) {
        cut();
      }
    }
  }

  /** A server process in a long query outlives its socket, and still counts, so cancel it first. */
  private void cut() {
    try {
      queries.cancel();
      target.abort(Runnable::run);
    } catch (SQLException | RuntimeException | AbstractMethodError e) {
      LOG.log(DEBUG, "Aborting a connection failed", e);
    } finally {
      try {
        target.close(); // A driver's abort may do nothing.
      } catch (SQLException | RuntimeException e) {
        LOG.log(DEBUG, "Closing an aborted connection failed", e);
      } finally {
        release();
      }
    }
  }

  private void release() {
    permit.close();
    released();
  }

  @Override
  @Nullable Object handle(Method method, Object[] arguments) throws Throwable {
    if (method.getName().equals("close")) {
      close();
      return null;
    }
    if (isClosed()) {
      return answerClosed(method, whyClosed);
    }
    if (method.getName().equals("abort")) {
      if (!(arguments[0] instanceof Executor executor)) {
        throw new SQLException("abort needs an executor, and was given null");
      }
      abort(executor, "abort was called, or its pool was closed");
      return null;
    }
    Object result = forward(method, arguments);
    if (result instanceof Statement statement) {
      queries.track(statement);
    }
    return result;
  }
}
