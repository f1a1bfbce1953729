package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.sql.Connection;
import java.sql.ResultSet;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class ChildJvmTest {
  static final class Echo {
    public static void main(String[] args) {
      new BufferedReader(new InputStreamReader(System.in, UTF_8))
          .lines()
          .forEach(line -> System.out.println(args[0] + line));
      System.exit(3);
    }
  }

  static final class Owner {
    public static void main(String[] args) throws Exception {
      RedisProcess redis = RedisProcess.start();
      ChildJvm child = ChildJvm.start(Echo.class, "");
      child.freeze();
      PostgresServer postgres = PostgresProcess.start(Map.of("max_connections", "17"));
      Connection connection = postgres.dataSource().getConnection();
      ResultSet row =
          connection
              .createStatement()
              .executeQuery("SELECT current_setting('max_connections'), pg_backend_pid()");
      row.next();
      long backend = row.getLong(2);
      long postmaster = ProcessHandle.of(backend).orElseThrow().parent().orElseThrow().pid();
      System.out.println(row.getString(1));
      System.out.println(redis.pid() + " " + child.pid() + " " + backend + " " + postmaster);
      Thread.sleep(Long.MAX_VALUE);
    }
  }

  @Test
  void answersLinesExceptWhileFrozen() {
    try (ChildJvm child = ChildJvm.start(Echo.class, "> ")) {
      child.send("één");
      assertThat(child.readLine()).isEqualTo("> één");

      child.freeze();
      child.send("two");
      assertThat(child.pollLine(Duration.ofMillis(200))).isEmpty();
      child.thaw();
      assertThat(child.readLine()).isEqualTo("> two");

      child.closeInput();
      assertThat(child.awaitExit(Wait.PATIENCE)).isEqualTo(3);
      assertThatThrownBy(child::readLine).hasMessageContaining("ended");
    }
  }

  @Test
  void killedOwnerLeavesNoServerAndNoFrozenChildBehind() {
    try (ChildJvm owner = ChildJvm.start(Owner.class)) {
      assertThat(owner.readLine()).as("max_connections").isEqualTo("17");
      List<ProcessHandle> started =
          Stream.of(owner.readLine().split(" "))
              .map(pid -> ProcessHandle.of(Long.parseLong(pid)).orElseThrow())
              .toList();
      assertThat(started).allMatch(ChildJvmTest::runs);

      owner.kill();

      await().atMost(Wait.PATIENCE).until(() -> started.stream().noneMatch(ChildJvmTest::runs));
    }
  }

  /** Where no init process reaps orphans they stay as zombies, which have no command. */
  private static boolean runs(ProcessHandle process) {
    return process.isAlive() && process.info().command().isPresent();
  }
}
