package io.clusterlimiter.benchmarks.jdbc;

import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;

/** Redis, PostgreSQL, and a superuser's connection to watch from. */
final class Servers implements AutoCloseable {
  final RedisServer redis = RedisServer.start();
  final PostgresServer postgres = PostgresServer.start();

  private final Connection admin;

  Servers() throws SQLException {
    admin = postgres.dataSource().getConnection();
  }

  void execute(String sql) throws SQLException {
    try (Statement statement = admin.createStatement()) {
      statement.execute(sql);
    }
  }

  /** Counts the rows of {@code pg_stat_activity} that meet a condition. */
  int backends(String condition) throws SQLException {
    try (Statement statement = admin.createStatement();
        ResultSet rows =
            statement.executeQuery("SELECT count(*) FROM pg_stat_activity WHERE " + condition)) {
      rows.next();
      return rows.getInt(1);
    }
  }

  @Override
  public void close() throws SQLException {
    try (redis;
        postgres) {
      admin.close();
    }
  }
}
