package io.clusterlimiter.benchmarks.jdbc;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.redis.RedisLimiter;
import java.sql.Connection;
import java.sql.SQLException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import javax.sql.DataSource;
import org.postgresql.PGConnection;

/** How long a backend outlives {@code close()}, and how much headroom the server needs for it. */
final class BackendExit {
  private static final int BUDGET = 4;
  private static final int MEMBERS = 8;
  private static final int CLOSES = 500;
  private static final Duration HAND_OVER_TIME = Duration.ofSeconds(8);

  private BackendExit() {}

  static String measure(Servers servers) throws Exception {
    Table lag = new Table("From close() until the backend is gone", "median", "p99", "longest");
    addLag(lag, "quiet machine", servers);
    int threads = 4 * Runtime.getRuntime().availableProcessors();
    try (HikariDataSource pool =
        new HikariDataSource(new CountingDriver(servers.postgres.jdbcUrl()).poolOf(threads))) {
      Traffic load = new Traffic(pool, "SELECT 1", threads, 0);
      addLag(lag, "all cores busy", servers);
      load.stop();
    }

    Table headroom = new Table("Headroom over a budget of " + BUDGET, "connects", "refused");
    for (int spare = 0; spare <= 2; spare++) {
      addHandOvers(headroom, spare, servers);
    }
    return lag.markdown() + "\n" + headroom.markdown();
  }

  /** Each figure includes the query that finds the backend gone, so it errs on the long side. */
  private static void addLag(Table table, String label, Servers servers) throws SQLException {
    List<Double> millis = new ArrayList<>();
    for (int i = 0; i < CLOSES; i++) {
      Connection connection = servers.postgres.dataSource().getConnection();
      String backend = "pid = " + connection.unwrap(PGConnection.class).getBackendPID();
      connection.close();
      long start = System.nanoTime();
      while (servers.backends(backend) > 0) {
        Thread.onSpinWait();
      }
      millis.add((System.nanoTime() - start) / 1e6);
    }
    millis.sort(null);
    table.add(
        label,
        Samples.format(millis.get(CLOSES / 2)) + " ms",
        Samples.format(millis.get(CLOSES * 99 / 100)) + " ms",
        Samples.format(millis.get(CLOSES - 1)) + " ms");
  }

  /**
   * Hands units on as fast as they can go, with unpooled connections that close as soon as they are
   * open, and counts how often the server's own limit refuses one.
   */
  private static void addHandOvers(Table table, int spare, Servers servers) throws Exception {
    String role = "headroom" + spare;
    servers.execute("CREATE ROLE " + role + " LOGIN CONNECTION LIMIT " + (BUDGET + spare));
    CountingDriver driver = new CountingDriver(servers.postgres.jdbcUrl(role));
    List<Callable<Boolean>> members = new ArrayList<>();
    for (int i = 0; i < MEMBERS; i++) {
      members.add(() -> connectRepeatedly(driver, servers.redis.url(), role));
    }
    ExecutorService threads = Executors.newFixedThreadPool(MEMBERS);
    try {
      for (Future<Boolean> member : threads.invokeAll(members)) {
        member.get();
      }
    } finally {
      threads.shutdown();
    }
    table.add(
        Integer.toString(spare),
        Long.toString(driver.opened.get() + driver.refused.get()),
        Long.toString(driver.refused.get()));
  }

  private static boolean connectRepeatedly(CountingDriver driver, String redisUrl, String name)
      throws SQLException {
    try (Limiter limiter = RedisLimiter.connect(redisUrl, name, BUDGET)) {
      DataSource source = ConnectionBudget.unpooled(driver, limiter, Duration.ofSeconds(30));
      long start = System.nanoTime();
      while (System.nanoTime() - start < HAND_OVER_TIME.toNanos()) {
        try {
          source.getConnection().close();
        } catch (SQLException e) {
          if (!CountingDriver.TOO_MANY_CONNECTIONS.equals(e.getSQLState())) {
            throw e;
          }
        }
      }
    }
    return true;
  }
}
