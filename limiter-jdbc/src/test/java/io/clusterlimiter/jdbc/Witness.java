package io.clusterlimiter.jdbc;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.zaxxer.hikari.HikariConfig;
import io.clusterlimiter.testkit.PostgresServer;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.postgresql.ds.PGSimpleDataSource;

/**
 * Watches {@code pg_stat_activity}. A backend outlives its client's {@code close()} briefly, so the
 * driver, beneath the budget, reports each close, and backends that are exiting are left out.
 */
final class Witness implements AutoCloseable {
  private record Sample(List<Integer> pids, Instant end) {}

  private final Database db;
  private final Queue<Sample> samples = new ConcurrentLinkedQueue<>();
  private final Map<Integer, Instant> closedAt = new ConcurrentHashMap<>();
  private final AtomicInteger opened = new AtomicInteger();
  private final CountDownLatch stop = new CountDownLatch(1);
  private final Future<?> sampler;

  Witness(Database db) {
    this.db = db;
    this.sampler = Database.inBackground(this::sample);
  }

  private Void sample() throws SQLException, InterruptedException {
    try (Connection connection = PostgresServer.shared().dataSource().getConnection();
        PreparedStatement query =
            connection.prepareStatement("SELECT pid FROM pg_stat_activity WHERE usename = ?")) {
      query.setString(1, db.role);
      do {
        List<Integer> pids = new ArrayList<>();
        try (ResultSet rows = query.executeQuery()) {
          while (rows.next()) {
            pids.add(rows.getInt(1));
          }
        }
        samples.add(new Sample(pids, Instant.now()));
      } while (!stop.await(5, MILLISECONDS));
    }
    return null;
  }

  /** Configures a pool whose driver reports to this witness. */
  HikariConfig config(String application, int size) {
    HikariConfig config = db.config(application, size);
    config.setDataSource(new ReportingDriver(db.url(application), this::hear));
    return config;
  }

  /** Takes in a line from a {@link ReportingDriver}, in this JVM or another. */
  void hear(String line) {
    String[] words = line.split(" ");
    if (words[0].equals("opened")) {
      opened.incrementAndGet();
    } else if (words[0].equals("closed")) {
      closedAt.putIfAbsent(Integer.valueOf(words[1]), Instant.parse(words[2]));
    }
  }

  int opened() {
    return opened.get();
  }

  /** Returns the most backends seen at once, beyond those that were exiting. */
  long peak() {
    return samples.stream().mapToLong(this::stillOpen).max().orElseThrow();
  }

  private long stillOpen(Sample sample) {
    return sample.pids.stream()
        .filter(pid -> closedAt.getOrDefault(pid, Instant.MAX).isAfter(sample.end))
        .count();
  }

  @Override
  public void close() throws Exception {
    stop.countDown();
    sampler.get();
  }

  /** PostgreSQL's data source, which says when a connection opens and just before it closes. */
  static final class ReportingDriver extends PGSimpleDataSource {
    private final transient Consumer<String> report;

    ReportingDriver(String url, Consumer<String> report) {
      this.report = report;
      setUrl(url);
    }

    @Override
    public Connection getConnection(String user, String password) throws SQLException {
      Connection real = super.getConnection(user, password);
      int pid = Database.pid(real);
      report.accept("opened " + pid);
      return (Connection)
          Proxy.newProxyInstance(
              getClass().getClassLoader(),
              new Class<?>[] {Connection.class},
              (proxy, method, arguments) -> {
                if (method.getName().equals("close") || method.getName().equals("abort")) {
                  report.accept("closed " + pid + " " + Instant.now());
                }
                try {
                  return method.invoke(real, arguments);
                } catch (InvocationTargetException e) {
                  throw e.getCause();
                }
              });
    }
  }
}
