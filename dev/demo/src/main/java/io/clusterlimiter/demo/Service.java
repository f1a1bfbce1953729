package io.clusterlimiter.demo;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.logging.Level;
import java.util.logging.Logger;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.postgresql.ds.PGSimpleDataSource;

/**
 * A service in a JVM of its own: a pool of 20, and 20 threads that query over and over. It takes
 * orders on its input and reports events on its output, one a line.
 */
final class Service {
  static final int POOL_SIZE = 20;

  private static final String TOO_MANY_CONNECTIONS = "53300";

  private final String name;
  private final String jdbcUrl;
  private volatile boolean working;

  private Service(String name, String jdbcUrl) {
    this.name = name;
    this.jdbcUrl = jdbcUrl;
  }

  /** The first order is the Redis URL, which may hold a password and so is no argument. */
  public static void main(String[] args) throws Exception {
    // The demo tells of the outage once; every service would tell of it again.
    Logger.getLogger("").setLevel(Level.SEVERE);
    Service service = new Service(args[0], args[1]);
    BufferedReader orders = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    String redisUrl = orders.readLine();

    if ("without budget".equals(orders.readLine())) {
      // Loading the Redis client takes seconds, which would later look like the budget's doing.
      try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(redisUrl)) {
        var unused = admin.status(args[2]);
      }
      try (HikariDataSource pool = new HikariDataSource(service.poolConfig())) {
        service.workUntilNextOrder(pool, orders);
      }
      System.out.println("stopped");
      orders.readLine();
    }
    try (Limiter budget =
            RedisLimiter.builder(args[2], Story.BUDGET)
                .url(redisUrl)
                .service(service.name)
                .lease(Story.LEASE)
                .startWhileDown(true)
                .build();
        HikariDataSource pool = ConnectionBudget.pool(service.poolConfig(), budget)) {
      service.workUntilNextOrder(pool, orders);
    }
  }

  private HikariConfig poolConfig() {
    PGSimpleDataSource driver = new RefusalReporter();
    driver.setUrl(jdbcUrl);
    driver.setApplicationName(name);
    HikariConfig config = new HikariConfig();
    config.setDataSource(driver);
    config.setMaximumPoolSize(POOL_SIZE);
    config.setInitializationFailTimeout(-1);
    return config;
  }

  private void workUntilNextOrder(HikariDataSource pool, BufferedReader orders)
      throws IOException, InterruptedException {
    working = true;
    List<Thread> threads =
        Stream.generate(() -> new Thread(() -> work(pool))).limit(POOL_SIZE).toList();
    threads.forEach(Thread::start);
    orders.readLine();
    working = false;
    threads.forEach(Thread::interrupt);
    for (Thread thread : threads) {
      thread.join();
    }
  }

  private void work(HikariDataSource pool) {
    while (working) {
      try (Connection connection = pool.getConnection();
          Statement statement = connection.createStatement()) {
        statement.execute("SELECT pg_sleep(0.05)");
        System.out.println("done");
      } catch (SQLException | RuntimeException e) {
        if (working) {
          System.out.println("failed " + firstLineOf(e));
        }
      }
      // With no pause, HikariCP gives a thread its own connection back, and others can starve.
      LockSupport.parkNanos(MILLISECONDS.toNanos(20));
    }
  }

  private static String firstLineOf(Exception e) {
    return String.valueOf(e.getMessage()).lines().findFirst().orElse(e.toString());
  }

  /**
   * HikariCP keeps PostgreSQL's refusals to itself and tries again, so they are seen beneath it.
   */
  private static final class RefusalReporter extends PGSimpleDataSource {
    private static final long serialVersionUID = 1L;

    @Override
    public Connection getConnection(@Nullable String user, @Nullable String password)
        throws SQLException {
      try {
        return super.getConnection(user, password);
      } catch (SQLException e) {
        if (TOO_MANY_CONNECTIONS.equals(e.getSQLState())) {
          System.out.println("refused " + firstLineOf(e));
        }
        throw e;
      }
    }
  }
}
