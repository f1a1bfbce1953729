package io.clusterlimiter.jdbc.internal;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Permit;
import java.io.PrintWriter;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLFeatureNotSupportedException;
import java.util.logging.Logger;
import javax.sql.DataSource;

/** A data source that takes a permit before it lets the real one connect. */
abstract class PermitSource implements DataSource {
  private final DataSource source;

  PermitSource(DataSource source) {
    checkIsNoPool(source);
    this.source = source;
  }

  static void checkIsNoPool(DataSource source) {
    if (isPool(source)) {
      throw new IllegalArgumentException(
          "the data source is a HikariCP pool, whose idle connections a budget around it would not"
              + " count; pass that pool's HikariConfig to ConnectionBudget.pool instead");
    }
  }

  private static boolean isPool(DataSource source) {
    try {
      return source.isWrapperFor(HikariDataSource.class);
    } catch (SQLException e) {
      return false;
    }
  }

  /** Waits for the unit of one connection. */
  abstract Permit acquire() throws SQLException, InterruptedException;

  /** Takes charge of a new connection and its permit, and returns the view to hand out. */
  abstract Connection adopt(Connection connection, Permit permit) throws SQLException;

  /** Gives back a permit for which no connection came about. */
  void abandon(Permit permit) {
    permit.close();
  }

  @Override
  public final Connection getConnection() throws SQLException {
    return open(source::getConnection);
  }

  @Override
  public final Connection getConnection(String username, String password) throws SQLException {
    return open(() -> source.getConnection(username, password));
  }

  private Connection open(Connector connector) throws SQLException {
    Permit permit;
    try {
      permit = acquire();
    } catch (InterruptedException e) {
      throw Refusals.interrupted(e);
    }
    Connection connection = null;
    try {
      connection = connector.connect();
    } finally {
      if (connection == null) {
        abandon(permit);
      }
    }
    if (connection == null) {
      throw new SQLException("The data source returned no connection", "08001");
    }
    return adopt(connection, permit);
  }

  private interface Connector {
    Connection connect() throws SQLException;
  }

  @Override
  public final PrintWriter getLogWriter() throws SQLException {
    return source.getLogWriter();
  }

  @Override
  public final void setLogWriter(PrintWriter writer) throws SQLException {
    source.setLogWriter(writer);
  }

  @Override
  public final int getLoginTimeout() throws SQLException {
    return source.getLoginTimeout();
  }

  @Override
  public final void setLoginTimeout(int seconds) throws SQLException {
    source.setLoginTimeout(seconds);
  }

  @Override
  public final Logger getParentLogger() throws SQLFeatureNotSupportedException {
    return source.getParentLogger();
  }

  @Override
  public final <T> T unwrap(Class<T> type) throws SQLException {
    if (type.isInstance(this)) {
      return type.cast(this);
    }
    return type.isInstance(source) ? type.cast(source) : source.unwrap(type);
  }

  @Override
  public final boolean isWrapperFor(Class<?> type) throws SQLException {
    return type.isInstance(this) || type.isInstance(source) || source.isWrapperFor(type);
  }
}
