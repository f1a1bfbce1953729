package io.clusterlimiter.example;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.Ports;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.sql.Connection;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import org.awaitility.Awaitility;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.SingleConnectionDataSource;

/** Two JVMs of the service, whose pools of ten each share a budget of six. */
class TwoInstancesTest {
  private static final int LIMIT = 6;
  private static final int CLIENTS = 12;

  /** The server lists a connection for a moment after it has closed. */
  private static final Duration EXIT_LAG = Duration.ofMillis(250);

  private record Sample(long at, List<Integer> backends) {}

  private final PostgresServer postgres = PostgresServer.shared();
  private final HttpClient http = HttpClient.newHttpClient();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final List<Future<?>> clients = new ArrayList<>();
  private volatile boolean done;

  @AfterEach
  void stop() {
    done = true;
    threads.shutdownNow();
  }

  @Test
  void bothUnderLoadReachTheLimitAndNeverPassIt() throws Exception {
    try (Connection connection = postgres.dataSource().getConnection();
        Instance first = new Instance();
        Instance second = new Instance()) {
      JdbcTemplate admin = new JdbcTemplate(new SingleConnectionDataSource(connection, true));
      Future<List<Sample>> samples = threads.submit(this::watchBackends);
      first.awaitStart();
      second.awaitStart();

      // While the table is locked, every request keeps its connection and the rest want one.
      admin.execute("BEGIN; LOCK TABLE orders");
      first.load();
      String blocked = "SELECT count(*) FROM pg_locks WHERE NOT granted";
      await(() -> admin.queryForObject(blocked, Integer.class) == LIMIT);
      second.load();
      assertThat(first.health()).contains("\"UP\"", "no connection is free");
      assertThat(second.health()).contains("\"UP\"", "no connection is free");
      assertThat(admin.queryForObject(blocked, Integer.class)).isEqualTo(LIMIT);
      admin.execute("COMMIT");

      await(() -> first.placed.get() >= 300 && second.placed.get() >= 300);
      done = true;
      for (Future<?> client : clients) {
        client.get();
      }

      assertThat(admin.queryForObject("SELECT count(*) FROM orders", Integer.class))
          .isEqualTo(first.placed.get() + second.placed.get());
      assertThat(peak(samples.get())).isEqualTo(LIMIT);
    }
  }

  private void await(Callable<Boolean> condition) throws Exception {
    Awaitility.await()
        .atMost(Duration.ofMinutes(1))
        .until(() -> condition.call() || clients.stream().anyMatch(Future::isDone));
    for (Future<?> client : clients) {
      if (client.isDone()) {
        client.get(); // It has failed.
      }
    }
  }

  private List<Sample> watchBackends() throws Exception {
    List<Sample> samples = new ArrayList<>();
    String query = "SELECT pid FROM pg_stat_activity WHERE application_name = 'orders'";
    try (Connection connection = postgres.dataSource().getConnection()) {
      JdbcTemplate watcher = new JdbcTemplate(new SingleConnectionDataSource(connection, true));
      while (!done) {
        samples.add(new Sample(System.nanoTime(), watcher.queryForList(query, Integer.class)));
        Thread.sleep(20);
      }
    }
    return samples;
  }

  /** Returns the most backends that were listed together, and were not just then exiting. */
  private static long peak(List<Sample> samples) {
    long peak = 0;
    int earlier = 0;
    for (Sample later : samples) {
      while (later.at - samples.get(earlier).at >= EXIT_LAG.toNanos()) {
        List<Integer> backends = samples.get(earlier++).backends;
        peak = Math.max(peak, backends.stream().filter(later.backends::contains).count());
      }
    }
    return peak;
  }

  private final class Instance implements AutoCloseable {
    final AtomicInteger placed = new AtomicInteger();

    private final int port = Ports.free();
    private final ChildJvm jvm =
        ChildJvm.start(
            OrdersApplication.class,
            "--server.address=" + Ports.LOOPBACK,
            "--server.port=" + port,
            "--spring.datasource.url=" + postgres.jdbcUrl() + "&ApplicationName=orders",
            "--cluster-limiter.url=" + RedisServer.shared().url(),
            "--cluster-limiter.limiters.orders-db.limit=" + LIMIT,
            "--management.endpoint.health.show-details=always");

    void awaitStart() {
      StringBuilder log = new StringBuilder();
      try {
        while (log.indexOf("Started OrdersApplication") < 0) {
          log.append(jvm.readLine()).append('\n');
        }
      } catch (IllegalStateException e) {
        throw new AssertionError(log.toString(), e);
      }
      assertThat(log).contains("dataSource is under the limiter orders-db");
      assertThat(log).doesNotContain("outside the budget");
    }

    void load() {
      for (int i = 0; i < CLIENTS; i++) {
        clients.add(threads.submit(this::placeOrders));
      }
    }

    private Void placeOrders() throws Exception {
      while (!done) {
        send(request("/orders?item=tea").POST(BodyPublishers.noBody()));
        placed.incrementAndGet();
      }
      return null;
    }

    String health() throws Exception {
      return send(request("/actuator/health"));
    }

    private HttpRequest.Builder request(String path) {
      return HttpRequest.newBuilder(URI.create("http://" + Ports.LOOPBACK + ":" + port + path));
    }

    private String send(HttpRequest.Builder request) throws Exception {
      HttpResponse<String> response = http.send(request.build(), BodyHandlers.ofString());
      assertThat(response.statusCode()).as(response.body()).isEqualTo(200);
      return response.body();
    }

    @Override
    public void close() {
      jvm.close();
    }
  }
}
