package io.clusterlimiter.demo;

import io.clusterlimiter.testkit.PostgresServer;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.HashMap;
import java.util.Map;

/** Asks PostgreSQL who is connected. It knows nothing of Redis or the limiter. */
final class Witness implements AutoCloseable {
  private final Connection connection;

  /** Connects now, while the server still has room for it. */
  Witness(PostgresServer postgres) throws SQLException {
    connection = postgres.dataSource().getConnection();
  }

  Census count() throws SQLException {
    Map<Integer, String> services = new HashMap<>();
    try (Statement statement = connection.createStatement();
        ResultSet rows =
            statement.executeQuery(
                "SELECT pid, application_name FROM pg_stat_activity"
                    + " WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()")) {
      while (rows.next()) {
        services.put(rows.getInt(1), rows.getString(2));
      }
    }
    return new Census(System.nanoTime(), services);
  }

  @Override
  public void close() throws SQLException {
    connection.close();
  }
}
