package io.clusterlimiter.micrometer;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpServer;
import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.Ports;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetSocketAddress;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.logging.Level;
import java.util.logging.Logger;

/**
 * An instance that Prometheus scrapes, in a JVM of its own. It has a pool under the budget {@code
 * orders-db}, on which nobody states a share, and takes plain permits of {@code exports}, which is
 * shared by service. It takes orders on its input, and says "ok" to each.
 */
final class WatchedService {
  static final int BUDGET = 7;
  static final int EXPORTS = 8;

  private final PrometheusMeterRegistry registry =
      new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
  private final String service;
  private final String redisUrl;
  private final String jdbcUrl;
  private final Limiter exports;
  private final HikariDataSource pool;

  private WatchedService(String service, String redisUrl, String jdbcUrl) {
    this.service = service;
    this.redisUrl = redisUrl;
    this.jdbcUrl = jdbcUrl;
    boolean large = service.equals("checkout");
    RedisLimiter.Builder shared = limiter("exports", EXPORTS);
    exports = bound(large ? shared.shareWeight(3).reserve(2) : shared.ceiling(3));
    pool =
        ConnectionBudget.pool(config("orders", large ? 8 : 1), bound(limiter("orders-db", BUDGET)));
  }

  public static void main(String[] args) throws Exception {
    Logger.getLogger("").setLevel(Level.SEVERE);
    WatchedService instance = new WatchedService(args[0], args[1], args[2]);
    BufferedReader orders = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String order; (order = orders.readLine()) != null; ) {
      instance.obey(order.split(" ", -1));
      System.out.println("ok");
    }
    System.exit(0);
  }

  private void obey(String[] order) throws Exception {
    switch (order[0]) {
      case "serve" -> serve(Integer.parseInt(order[1]));
      case "query" -> repeat(6, this::query);
      case "hold" -> exports.acquire();
      case "limit" -> exports.setLimit(Integer.parseInt(order[1]));
      case "overload" -> repeat(1, this::overload);
      case "starve" -> starve();
      case "unwitnessed" ->
          ConnectionBudget.builder(bound(limiter("legacy-db", 2)))
              .witness(false)
              .pool(config("legacy", 1));
      default -> throw new IllegalArgumentException(order[0]);
    }
  }

  private RedisLimiter.Builder limiter(String name, int limit) {
    return RedisLimiter.builder(name, limit)
        .url(redisUrl)
        .service(service)
        .lease(Duration.ofSeconds(6));
  }

  private Limiter bound(RedisLimiter.Builder builder) {
    Limiter limiter = builder.build();
    new LimiterMetrics(limiter).bindTo(registry);
    return limiter;
  }

  private HikariConfig config(String name, int size) {
    HikariConfig config = new HikariConfig();
    config.setPoolName(name);
    config.setJdbcUrl(jdbcUrl + "&ApplicationName=" + service);
    config.setMaximumPoolSize(size);
    // example: hikari-meters
    config.setMetricRegistry(registry);
    // end example
    return config;
  }

  private void serve(int port) throws IOException {
    registry.scrape(); // The first is slow, and would time out.
    HttpServer server = HttpServer.create(new InetSocketAddress(Ports.LOOPBACK, port), 0);
    server.createContext(
        "/metrics",
        exchange -> {
          try (exchange) {
            byte[] body = registry.scrape().getBytes(UTF_8);
            exchange.getResponseHeaders().set("Content-Type", "text/plain; version=0.0.4");
            exchange.sendResponseHeaders(200, body.length);
            exchange.getResponseBody().write(body);
          }
        });
    server.start();
  }

  private boolean query() throws SQLException {
    try (Connection connection = pool.getConnection();
        Statement statement = connection.createStatement()) {
      return statement.execute("SELECT pg_sleep(0.05)");
    }
  }

  /** Fills the service's ceiling, so that one caller is refused while another waits over 1 s. */
  private boolean overload() throws InterruptedException {
    CompletableFuture<Permit> waiter;
    try (Permit rest = exports.acquire(2)) {
      waiter = exports.acquireAsync(1);
      exports.tryAcquire(Duration.ofMillis(1_100)).ifPresent(Permit::close);
    }
    waiter.join().close();
    return true;
  }

  /** Keeps the pool's only connection from its other borrowers. */
  private void starve() throws SQLException {
    pool.getConnection();
    pool.setConnectionTimeout(1_000);
    repeat(3, this::query);
  }

  private static void repeat(int threads, Callable<?> work) {
    for (int i = 0; i < threads; i++) {
      new Thread(
              () -> {
                while (true) {
                  try {
                    work.call();
                  } catch (SQLException timeout) {
                    continue; // The meters are to tell of it.
                  } catch (Exception stopped) {
                    return;
                  }
                }
              })
          .start();
    }
  }
}
