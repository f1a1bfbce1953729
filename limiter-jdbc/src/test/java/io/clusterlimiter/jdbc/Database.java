package io.clusterlimiter.jdbc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.testkit.PostgresServer;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import javax.sql.DataSource;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.postgresql.PGConnection;
import org.postgresql.ds.PGSimpleDataSource;

/** A role of one test's own on a real PostgreSQL, and the server's view of its connections. */
final class Database implements BeforeEachCallback, AfterEachCallback {
  final String role = "role_" + UUID.randomUUID().toString().replace("-", "");

  private final Deque<AutoCloseable> resources = new ArrayDeque<>();
  private Connection admin;

  @Override
  public void beforeEach(ExtensionContext context) throws SQLException {
    admin = closing(PostgresServer.shared().dataSource().getConnection());
    execute("CREATE ROLE " + role + " LOGIN");
  }

  @Override
  public void afterEach(ExtensionContext context) throws Exception {
    while (!resources.isEmpty()) {
      resources.pop().close();
    }
  }

  /** Closes a resource after the test, the last one first. */
  <T extends AutoCloseable> T closing(T resource) {
    resources.push(resource);
    return resource;
  }

  static ConditionFactory eventually() {
    return await().atMost(Duration.ofSeconds(30)).pollInterval(Duration.ofMillis(10));
  }

  String url(String application) {
    return PostgresServer.shared().jdbcUrl(role) + "&ApplicationName=" + application;
  }

  DataSource driver(String application) {
    PGSimpleDataSource source = new PGSimpleDataSource();
    source.setUrl(url(application));
    return source;
  }

  /** Configures a pool that opens nothing until it is asked to. */
  HikariConfig config(String application, int size) {
    HikariConfig config = new HikariConfig();
    config.setPoolName(application);
    config.setJdbcUrl(url(application));
    config.setMaximumPoolSize(size);
    config.setInitializationFailTimeout(-1);
    return config;
  }

  HikariDataSource pool(String application, int size, Limiter limiter) {
    return pool(config(application, size), limiter);
  }

  HikariDataSource pool(HikariConfig config, Limiter limiter) {
    return closing(ConnectionBudget.pool(config, limiter));
  }

  void execute(String sql) throws SQLException {
    execute(admin, sql);
  }

  static void execute(Connection connection, String sql) throws SQLException {
    try (Statement statement = connection.createStatement()) {
      statement.execute(sql);
    }
  }

  int number(String sql) throws SQLException {
    return number(admin, sql);
  }

  static int number(Connection connection, String sql) throws SQLException {
    try (Statement statement = connection.createStatement();
        ResultSet rows = statement.executeQuery(sql)) {
      rows.next();
      return rows.getInt(1);
    }
  }

  static int pid(Connection connection) throws SQLException {
    return connection.unwrap(PGConnection.class).getBackendPID();
  }

  int backends() throws SQLException {
    return backendsWhere("true");
  }

  int backends(String application) throws SQLException {
    return backendsWhere("application_name = '" + application + "'");
  }

  int backendsWhere(String condition) throws SQLException {
    return number(
        "SELECT count(*) FROM pg_stat_activity WHERE usename = '" + role + "' AND " + condition);
  }

  void awaitBackends(int count) {
    eventually().untilAsserted(() -> assertThat(backends()).as("backends").isEqualTo(count));
  }

  /** Creates a table of one integer column that the role may write, and returns its name. */
  String table() throws SQLException {
    execute("CREATE TABLE " + role + " (n int); GRANT ALL ON " + role + " TO " + role);
    return role;
  }

  /** Starts a query that outlasts any test, and returns once the server is running it. */
  Future<?> startEndlessQuery(Connection connection) {
    return startSleeping(
        () -> {
          execute(connection, "SELECT pg_sleep(600)");
          return null;
        });
  }

  Future<?> startSleeping(Callable<?> work) {
    Future<?> query = inBackground(work);
    eventually().until(() -> backendsWhere("wait_event = 'PgSleep'") > 0);
    return query;
  }

  static <T> Future<T> inBackground(Callable<T> work) {
    FutureTask<T> task = new FutureTask<>(work);
    Thread thread = new Thread(task);
    thread.setDaemon(true);
    thread.start();
    return task;
  }

  /** Borrows {@code count} connections at once. */
  List<Connection> borrow(DataSource pool, int count) throws SQLException {
    List<Connection> connections = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      connections.add(closing(pool.getConnection()));
    }
    return connections;
  }

  /** Leaves {@code count} idle connections in a pool. */
  void burst(DataSource pool, int count) throws SQLException {
    for (Connection connection : borrow(pool, count)) {
      connection.close();
    }
  }
}
