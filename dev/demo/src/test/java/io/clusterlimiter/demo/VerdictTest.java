package io.clusterlimiter.demo;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.testkit.PostgresServer;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** The demo fails when it should. */
class VerdictTest {
  private static final long LAG = Ledger.EXIT_LAG.toMillis();

  private final Ledger ledger = new Ledger();
  private final List<String> printed = new ArrayList<>();

  @BeforeEach
  void beginWithAGoodScene() {
    ledger.begin("Budget", 2);
    ledger.queryDone();
    see(0, 1, 2);
    see(LAG, 1, 2);
  }

  @Test
  void fullUseOfTheLimitPasses() {
    assertThat(exitCode()).isZero();
    assertThat(printed).last().asString().startsWith("The cap held.");
  }

  @Test
  void oneConnectionOverTheLimitFailsThoughLaterScenesAreGood() {
    see(2 * LAG, 1, 2, 3);
    see(3 * LAG, 1, 2, 3);
    ledger.begin("Limit raised", 3);
    ledger.queryDone();
    see(4 * LAG, 1, 2, 3);

    assertFails("Budget: THE CAP WAS BROKEN, with 3 connections on a limit of 2");
  }

  @Test
  void backendsThatOverlapOnlyWhileOneExitsAreShownButPass() {
    see(LAG + 10, 1, 2, 3);
    see(2 * LAG, 1, 2, 3);
    see(2 * LAG + 10, 2, 3, 4);
    see(4 * LAG, 3, 4);

    assertThat(exitCode()).isZero();
    assertThat(printed).anyMatch(line -> line.matches("Budget +2 +2 +3 +1 +0 +0"));
  }

  @Test
  void loweredLimitIsTheOneToJudgeBy() {
    ledger.begin("Limit lowered", 1);
    ledger.queryDone();
    see(2 * LAG, 1, 2);

    assertFails("Limit lowered: THE CAP WAS BROKEN");
  }

  @Test
  void refusedConnectionFails() {
    ledger.connectionRefused("too many clients");

    assertFails("too many clients");
  }

  @Test
  void failedQueryFails() {
    ledger.queryFailed("no connection in time");

    assertFails("no connection in time");
  }

  @Test
  void troubleWithoutABudgetIsExpected() {
    ledger.begin("No budget", Scene.NO_LIMIT);
    ledger.connectionRefused("too many clients");
    ledger.queryFailed("no connection in time");
    see(2 * LAG, 1, 2, 3);
    see(3 * LAG, 1, 2, 3);

    assertThat(exitCode()).isZero();
  }

  @Test
  void sceneWithNoWorkFails() {
    ledger.begin("SIGKILL", 2);
    see(2 * LAG, 1, 2);

    assertFails("SIGKILL: no work was seen");
  }

  @Test
  void blindWitnessFails() {
    ledger.begin("SIGKILL", 2);
    ledger.queryDone();
    see(2 * LAG);

    assertFails("SIGKILL: no work was seen");
  }

  @Test
  void missedExpectationFails() {
    ledger.miss("the pools had shrunk");

    assertFails("the pools had shrunk");
  }

  @Test
  void storyThatBreaksOffFails() {
    ledger.brokeOff(new SQLException("the server has gone"));

    assertFails("the server has gone");
  }

  @Test
  void witnessSeesARealBreachInPostgres() throws Exception {
    PostgresServer postgres = PostgresServer.shared();
    String url = postgres.jdbcUrl() + "&ApplicationName=greedy";
    Ledger real = new Ledger();
    real.begin("Budget", 1);
    real.queryDone();

    try (Witness witness = new Witness(postgres);
        Connection first = DriverManager.getConnection(url);
        Connection second = DriverManager.getConnection(url)) {
      await()
          .pollInSameThread()
          .until(
              () -> {
                real.record(witness.count());
                return real.scene().peak > 0;
              });
      assertThat(witness.count().of("greedy")).isEqualTo(2);
    }

    assertThat(real.faults())
        .containsExactly("Budget: THE CAP WAS BROKEN, with 2 connections on a limit of 1");
  }

  private void see(long millis, int... backends) {
    ledger.record(
        new Census(
            MILLISECONDS.toNanos(millis),
            IntStream.of(backends).boxed().collect(Collectors.toMap(pid -> pid, pid -> "search"))));
  }

  private int exitCode() {
    return Summary.print(ledger, printed::add);
  }

  private void assertFails(String reason) {
    assertThat(exitCode()).isOne();
    assertThat(printed).last().asString().startsWith("FAILED.").contains(reason);
    assertThat(printed).noneMatch(line -> line.contains("The cap held"));
  }
}
