package io.clusterlimiter.micrometer;

import static io.clusterlimiter.micrometer.WatchedService.BUDGET;
import static io.clusterlimiter.micrometer.WatchedService.EXPORTS;
import static java.util.Map.entry;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.Ports;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.Prometheus;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.Slow;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.awaitility.Awaitility;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** The files in {@code monitoring/}, against a real Prometheus that scrapes real JVMs. */
class MonitoringTest {
  private static final Path FOLDER = Path.of("..", "monitoring");
  private static final Path RULES = FOLDER.resolve("alerts.yml");
  private static final List<String> JOBS = List.of("checkout", "checkout", "reports");

  private final List<ChildJvm> instances = new ArrayList<>();
  private final Set<String> raised = new HashSet<>();
  @AutoClose private Prometheus server;
  @AutoClose private RedisProcess redis;
  private PrometheusApi prometheus;
  private Dashboard dashboard;
  private ChildJvm reports;

  @AfterEach
  void stopInstances() {
    instances.forEach(ChildJvm::close);
  }

  @Test
  void promtoolAcceptsTheRules() {
    assertThat(Prometheus.promtool("check", "rules", RULES.toString())).contains("SUCCESS");
  }

  @Test
  void alertsFireWhenTheirTimeIsUpAndNotBefore() {
    assertThat(Prometheus.promtool("test", "rules", FOLDER.resolve("alerts-test.yml").toString()))
        .contains("SUCCESS");
  }

  /** One story, because Prometheus takes seconds to begin scraping, and a lease to run out. */
  @Test
  @Slow
  void everyQueryTellsWhatHappens() throws Exception {
    start();
    whileAllIsWell();
    whileCallersAreHeldBack();
    whileRedisIsDown();
    whenRedisIsBack();

    assertThat(dashboard.unproven()).isEmpty();
    assertThat(raised).isEqualTo(prometheus.rules().keySet());
  }

  private void start() throws Exception {
    List<Integer> ports = Stream.generate(Ports::free).distinct().limit(JOBS.size()).toList();
    Map<Integer, String> jobs = new HashMap<>();
    ports.forEach(port -> jobs.put(port, JOBS.get(jobs.size())));
    server = Prometheus.start(RULES, jobs);
    prometheus = new PrometheusApi(server);
    dashboard = new Dashboard(FOLDER.resolve("dashboard.json"), prometheus);
    redis = RedisProcess.start();
    String jdbcUrl = PostgresServer.shared().jdbcUrl();
    JOBS.forEach(
        job -> instances.add(ChildJvm.start(WatchedService.class, job, redis.url(), jdbcUrl)));
    reports = instances.get(2);
    instances.forEach(instance -> order(instance, "hold"));
    for (int i = 0; i < ports.size(); i++) {
      order(instances.get(i), "serve " + ports.get(i));
    }
    // A rate needs a sample from before the load.
    eventually(() -> assertThat(dashboard.number("Instances", "orders-db")).isEqualTo(3));
    instances.subList(0, 2).forEach(checkout -> order(checkout, "query"));
  }

  /** The budget is full and borrowers wait for their turn, which is no cause for alarm. */
  private void whileAllIsWell() {
    eventually(
        () -> {
          assertThat(dashboard.limiters()).containsExactly("exports", "orders-db");
          assertThat(dashboard.number("Limit", "orders-db")).isEqualTo(BUDGET);
          assertThat(dashboard.number("In use", "orders-db")).isEqualTo(BUDGET);
          assertUseIsWhatTheDatabaseCounts();
          assertThat(dashboard.panel("Shares", "orders-db")).isEmpty();
          assertThat(dashboard.panel("Use by service", "exports"))
              .isEqualTo(Map.of("checkout", 2.0, "reports", 1.0, "limit", (double) EXPORTS));
          assertThat(dashboard.panel("Shares", "exports"))
              .containsOnly(
                  entry("checkout", 2.0),
                  entry("checkout share", 6.0),
                  entry("checkout reserve", 2.0),
                  entry("reports", 1.0),
                  entry("reports share", 2.0),
                  entry("reports ceiling", 3.0));
          assertThat(busy("Borrowers waiting", "orders-db")).containsExactly("checkout orders");
          assertThat(busy("Wait for a connection", "orders-db")).contains("checkout orders mean");
          assertThat(dashboard.panel("Wait for a connection", "exports")).isEmpty();
          for (String panel :
              List.of(
                  "Without Redis",
                  "By the database",
                  "Unwitnessed",
                  "Timeouts",
                  "Refusals",
                  "Pools that go by the database",
                  "Cut off",
                  "Revocations")) {
            assertThat(dashboard.panel(panel, "orders-db").values()).as(panel).containsOnly(0.0);
          }
          assertThat(dashboard.number("Unwitnessed", "exports")).isZero();
          assertThat(alerts()).isEmpty();
        });
  }

  private void whileCallersAreHeldBack() {
    order(reports, "overload");
    order(reports, "unwitnessed");
    eventually(
        () -> {
          assertThat(busy("Callers waiting", "exports")).containsExactly("reports");
          assertThat(busy("Refusals", "exports")).containsExactly("reports");
          assertThat(dashboard.panel("Wait for a permit", "exports"))
              .containsOnlyKeys("median", "90th percentile", "99th percentile")
              .hasEntrySatisfying("99th percentile", s -> assertThat(s).isBetween(1.0, 30.0));
          assertThat(dashboard.number("Unwitnessed", "legacy-db")).isOne();
          assertThat(alerts())
              .containsExactly(
                  "Refusing: reports exports",
                  "SlowWaits: reports exports",
                  "Unwitnessed: legacy-db");
        });
    order(reports, "limit 1");
    eventually(() -> assertThat(alerts()).contains("OverLimit: exports"));
  }

  private void whileRedisIsDown() {
    redis.kill();
    eventually(() -> assertThat(dashboard.number("By the database", "orders-db")).isEqualTo(3));
    order(reports, "starve");
    eventually(
        () -> {
          assertThat(dashboard.number("Without Redis", "orders-db")).isEqualTo(3);
          assertThat(dashboard.panel("Pools that go by the database", "orders-db"))
              .isEqualTo(Map.of("checkout", 2.0, "reports", 1.0));
          assertThat(busy("Cut off", "orders-db")).isEmpty();
          assertThat(dashboard.panel("Cut off", "exports"))
              .isEqualTo(Map.of("checkout", 2.0, "reports", 1.0));
          assertThat(busy("Revocations", "exports")).containsExactly("lease_lost");
          assertThat(busy("Revocations", "orders-db")).containsExactly("lease_lost");
          assertUseIsWhatTheDatabaseCounts();
          assertThat(busy("Timeouts", "orders-db")).containsExactly("reports orders");
          assertThat(dashboard.panel("Borrowers waiting", "orders-db"))
              .containsEntry("reports orders", 3.0);
          assertThat(dashboard.panel("Wait for a connection", "orders-db"))
              .hasEntrySatisfying("reports orders mean", s -> assertThat(s).isGreaterThan(0.5))
              .hasEntrySatisfying("reports orders longest", s -> assertThat(s).isGreaterThan(0.9));
          assertThat(alerts())
              .contains(
                  "BorrowsTimeOut: reports orders",
                  "SlowBorrows: reports orders",
                  "CutOff: checkout exports",
                  "CutOff: reports legacy-db",
                  "LeaseLost: checkout exports")
              .filteredOn(alert -> alert.endsWith("orders-db"))
              .containsExactly("GoesByDatabase: orders-db");
        });
  }

  private void whenRedisIsBack() {
    redis.startEmpty();
    eventually(
        () -> {
          assertThat(dashboard.number("Without Redis", "orders-db")).isZero();
          assertThat(alerts()).noneMatch(alert -> alert.matches("(CutOff|GoesByDatabase):.*"));
        });
  }

  private void assertUseIsWhatTheDatabaseCounts() throws SQLException {
    Map<String, Double> expected = new HashMap<>(Map.of("reports", 0.0, "limit", (double) BUDGET));
    try (Connection connection = PostgresServer.shared().dataSource().getConnection();
        ResultSet rows =
            connection
                .createStatement()
                .executeQuery(
                    "SELECT application_name, count(*) FROM pg_stat_activity"
                        + " WHERE application_name IN ('checkout', 'reports') GROUP BY 1")) {
      while (rows.next()) {
        expected.put(rows.getString(1), rows.getDouble(2));
      }
    }
    assertThat(dashboard.panel("Use by service", "orders-db")).isEqualTo(expected);
  }

  /** Returns the legends of a panel's lines that are above zero. */
  private List<String> busy(String panel, String limiter) {
    return dashboard.panel(panel, limiter).entrySet().stream()
        .filter(line -> line.getValue() > 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  /** Returns the alerts whose expressions are true now, however long they have been. */
  private List<String> alerts() {
    List<String> alerts = new ArrayList<>();
    for (Map.Entry<String, String> rule : prometheus.rules().entrySet()) {
      for (var series : prometheus.query(rule.getValue())) {
        raised.add(rule.getKey());
        alerts.add(
            rule.getKey().replace("ClusterLimiter", "") + ": " + PrometheusApi.labelsOf(series));
      }
    }
    return alerts;
  }

  private static void order(ChildJvm instance, String order) {
    instance.send(order);
    instance.awaitLine("ok");
  }

  private static void eventually(ThrowingRunnable assertion) {
    Awaitility.await()
        .atMost(Duration.ofMinutes(1))
        .pollInterval(Duration.ofMillis(200))
        .pollInSameThread()
        .untilAsserted(assertion);
  }
}
