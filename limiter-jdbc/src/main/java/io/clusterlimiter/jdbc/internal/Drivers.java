package io.clusterlimiter.jdbc.internal;

import static io.clusterlimiter.jdbc.internal.Log.LOG;
import static java.lang.System.Logger.Level.DEBUG;

import java.io.Closeable;
import java.lang.reflect.Field;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.List;

/**
 * Stops a connection's work from another thread. A driver may hold a lock for as long as a query
 * runs, and take it for as little as {@code Statement.isClosed}, so nothing is asked of it first.
 */
final class Drivers {
  private Drivers() {}

  /** Asks the server to stop what it is running. This opens a socket, and so may block. */
  static void cancel(Connection connection, List<Statement> statements) {
    if (!succeeds(() -> cancelOnPostgres(connection))) {
      for (Statement statement : statements) {
        quietly("Cancelling a statement", statement::cancel);
      }
    }
  }

  /** Closes the connection under whoever is using it. */
  static void cut(Connection connection) {
    try {
      if (!succeeds(() -> closeSocketOfMariaDb(connection))) {
        quietly("Aborting a connection", () -> connection.abort(Runnable::run));
      }
    } finally {
      // A driver's abort may do nothing.
      quietly("Closing an aborted connection", connection::close);
    }
  }

  /** Also reaches a commit, fetch or COPY, and still works when the connection has been closed. */
  private static void cancelOnPostgres(Connection connection) throws Exception {
    Object executor = ask(connection, "org.postgresql.core.BaseConnection", "getQueryExecutor");
    executor.getClass().getMethod("sendQueryCancel").invoke(executor);
  }

  /** That driver's abort logs in again to kill the query, and failing that waits for it to end. */
  private static void closeSocketOfMariaDb(Connection connection) throws Exception {
    Object client = ask(connection, "org.mariadb.jdbc.Connection", "getClient");
    Field socket = client.getClass().getDeclaredField("socket");
    socket.setAccessible(true);
    ((Closeable) socket.get(client)).close();
  }

  /** Calls a getter of a driver's own type, and throws if the connection is another driver's. */
  private static Object ask(Connection connection, String typeName, String getter)
      throws ReflectiveOperationException, SQLException {
    Class<?> type = Class.forName(typeName, false, connection.getClass().getClassLoader());
    boolean wrapped = !type.isInstance(connection) && connection.isWrapperFor(type);
    return type.getMethod(getter).invoke(wrapped ? connection.unwrap(type) : connection);
  }

  private static boolean succeeds(Step step) {
    try {
      step.run();
      return true;
    } catch (Exception | LinkageError e) {
      return false;
    }
  }

  static void quietly(String what, Step step) {
    try {
      step.run();
    } catch (Exception | LinkageError e) {
      LOG.log(DEBUG, what + " failed", e);
    }
  }

  interface Step {
    void run() throws Exception;
  }
}
