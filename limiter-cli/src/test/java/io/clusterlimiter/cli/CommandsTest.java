package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The commands that look at a limiter or change its limit. */
class CommandsTest {
  private static final Duration PATIENCE = Duration.ofSeconds(60);
  private static final RedisServer REDIS = RedisServer.shared();

  private final String prefix = UUID.randomUUID() + ":";

  private Limiter member(String name, int limit, String service) {
    return RedisLimiter.builder(name, limit)
        .url(REDIS.url())
        .keyPrefix(prefix)
        .service(service)
        .build();
  }

  private Result cli(String... arguments) {
    String[] all = new String[arguments.length + 1];
    all[0] = "--key-prefix=" + prefix;
    System.arraycopy(arguments, 0, all, 1, arguments.length);
    return Result.of(REDIS.url(), all);
  }

  private JsonNode json(String... arguments) throws Exception {
    return new ObjectMapper().readTree(cli(arguments).success());
  }

  @Test
  void listAndStatusShowWhoHoldsAndWhoWaits() throws Exception {
    long pid = ProcessHandle.current().pid();
    try (Limiter checkout = member("orders-db", 5, "checkout");
        Limiter reports = member("orders-db", 9, "reports");
        Permit permit = checkout.acquire(5)) {
      reports.acquireAsync(1);
      await().atMost(PATIENCE).until(() -> checkout.status().waiting() == 1);
      await().atMost(PATIENCE).until(() -> reports.status().waiting() == 1);

      assertThat(cli("list").success().lines())
          .containsExactly(
              "NAME       LIMIT  SOURCE      IN USE  WAITING  MEMBERS  GRACE",
              "orders-db  5      configured  5       1        2        -");
      assertThat(cli("status", "orders-db").success())
          .contains("limit    5 (the smallest", "in use   5", "waiting  1", "grace    none")
          .containsPattern("checkout +\\S+ +" + pid + " +5 +0 +5 +\\d+\\.\\d s")
          .containsPattern("reports +\\S+ +" + pid + " +0 +1 +9 +\\d+\\.\\d s");

      JsonNode status = json("status", "orders-db", "--json");
      assertThat(status.toString())
          .startsWith(
              """
              {"name":"orders-db","limit":5,"limitSource":"configured","inUse":5,"waiting":1,\
              "drainRate":0.0,"graceRemainingMillis":0,"members":[\
              """);
      JsonNode holder = status.get("members").get(0);
      assertThat(holder.get("service").asText()).isEqualTo("checkout");
      assertThat(holder.get("host").asText()).isNotBlank();
      assertThat(holder.get("id")).isNotEqualTo(status.at("/members/1/id"));
      assertThat(holder.get("pid").asLong()).isEqualTo(pid);
      assertThat(holder.get("units").asInt()).isEqualTo(permit.weight());
      assertThat(holder.get("configuredLimit").asInt()).isEqualTo(5);
      assertThat(holder.get("leaseRemainingMillis").asLong()).isBetween(1L, 10_000L);
      assertThat(json("list", "--json").findValuesAsText("name")).containsExactly("orders-db");
    }
  }

  @Test
  void oldestBorrowIsShownOnceAMemberHasOne() throws Exception {
    try (Limiter checkout = member("orders-db", 5, "checkout");
        Limiter reports = member("orders-db", 5, "reports")) {
      assertThat(cli("status", checkout.name()).success()).doesNotContain("BORROW");
      assertThat(cli("top", "--count=1").success()).doesNotContain("BORROW");

      PoolSupport.of(reports).report(false, Duration.ofSeconds(95));
      reports.acquire();

      assertThat(cli("status", "orders-db").success())
          .contains("LEASE", "  OLDEST BORROW\n")
          .containsPattern("reports .* s +95\\.0 s\n")
          .containsPattern("checkout .* s +-\n");
      assertThat(cli("top", "--count=1").success())
          .contains("LEASE  OLDEST BORROW  MEMBER", "s         95.0 s  reports", " -  checkout");
      assertThat(json("status", "orders-db", "--json").findValuesAsText("oldestBorrowMillis"))
          .containsExactly("95000", "0");
    }
  }

  @Test
  void setLimitReachesMembersAndClearLimitUndoesIt() {
    try (Limiter limiter = member("orders-db", 5, "checkout")) {
      assertThat(cli("set-limit", "orders-db", "0").success())
          .startsWith("orders-db: limit 5 -> 0 (override)");
      await().atMost(PATIENCE).until(() -> limiter.limit() == 0);
      assertThat(cli("status", "orders-db").success()).contains("limit    0 (an override");

      assertThat(cli("set-limit", "orders-db", "unlimited").success()).contains("0 -> unlimited");
      await().atMost(PATIENCE).until(() -> limiter.limit() == Limiter.UNLIMITED);

      assertThat(cli("clear-limit", "orders-db").success()).contains("unlimited -> 5 (configured)");
      await().atMost(PATIENCE).until(() -> limiter.limit() == 5);
    }
  }

  @Test
  void loweringRevokesHoldersOnlyWithADrainRate() throws Exception {
    try (Limiter limiter = member("streams", 3, "feed")) {
      List<Permit> permits = List.of(limiter.acquire(), limiter.acquire(), limiter.acquire());

      assertThat(cli("set-limit", "streams", "2").success()).contains("keep their permits");
      await().atMost(PATIENCE).until(() -> limiter.limit() == 2);
      assertThat(permits).allMatch(Permit::isValid);

      assertThat(cli("set-limit", "streams", "1", "--drain-rate", "20").success())
          .contains("revoked at 20 a second");
      await().atMost(PATIENCE).until(() -> permits.stream().filter(Permit::isValid).count() == 1);
    }
  }

  @Test
  void changingBothSettingsRevokesNobodyOnTheWay() throws Exception {
    try (Limiter limiter = member("streams", 2, "feed")) {
      List<Permit> permits = List.of(limiter.acquire(), limiter.acquire());
      limiter.setLimit(1);

      cli("set-limit", "streams", "2", "--drain-rate", "1000").success();
      assertThat(limiter.status().drainRate()).isEqualTo(1000);
      cli("set-limit", "streams", "1", "--drain-rate", "0").success();

      await().atMost(PATIENCE).until(() -> limiter.limit() == 1);
      assertThat(permits).allMatch(Permit::isValid);
    }
  }

  @Test
  void aMisspeltNameListsTheNearOnesAndChangesNothing() {
    try (Limiter orders = member("orders-db", 5, "checkout")) {
      for (String line :
          List.of(
              "status order-db", "top order-db", "set-limit order-db 1", "clear-limit order-db")) {
        assertThat(cli(line.split(" ")).failure(66))
            .endsWith("no limiter is named 'order-db'; did you mean 'orders-db'?");
      }
      assertThat(cli("status", "mail").failure(66)).contains("cluster-limiter list");
      assertThat(cli("list").success()).hasLineCount(2);
      assertThat(orders.status().isOverridden()).isFalse();
    }
  }

  @Test
  void anEmptyPrefixListsNothingAndIsNamedInTheError() {
    assertThat(cli("list", "--json").success().strip()).isEqualTo("[]");
    assertThat(cli("top", "--count", "1").success()).contains("No limiters yet.");
    assertThat(cli("status", "orders-db").failure(66)).contains(prefix);
  }

  @Test
  void theUrlOptionOutranksTheEnvironmentOnEitherSideOfTheCommand() {
    Result.of("not a url", "--url", REDIS.url(), "list").success();
    Result.of("not a url", "list", "--url", REDIS.url()).success();
  }

  @Test
  void aNameMayLookLikeAnArgumentFileOrAnOption(@TempDir Path directory) throws Exception {
    String atFile = "@" + Files.writeString(directory.resolve("f"), "other");
    try (Limiter first = member(atFile, 1, "a");
        Limiter second = member("--json", 1, "a")) {
      assertThat(cli("status", atFile).success()).contains("name     " + first.name());
      assertThat(cli("status", "--", "--json").success()).contains("name     " + second.name());
    }
  }

  @Test
  void lookingWritesNothing() {
    try (RedisServer redis = RedisServer.start()) {
      String url = redis.url();
      // An override keeps the limiter in Redis after its one member, which would write, has left.
      try (Limiter limiter = RedisLimiter.connect(url, "orders-db", 5)) {
        limiter.setLimit(3);
      }
      String writes = redis.info("persistence").get("rdb_changes_since_last_save");

      Result.of(url, "list").success();
      assertThat(Result.of(url, "status", "orders-db", "--json").success())
          .contains("\"limit\":3", "\"members\":[]");
      Result.of(url, "status", "unknown").failure(66);
      Result.of(url, "top", "--count", "1").success();
      Result.of(url, "doctor").success();

      assertThat(redis.info("persistence")).containsEntry("rdb_changes_since_last_save", writes);
    }
  }

  @Test
  void aWrongPasswordHasItsOwnCodeAndIsNotShown() {
    try (RedisServer redis = RedisServer.start("requirepass right")) {
      String url = redis.url().replace("//", "//:hunter2@");

      assertThat(Result.of(url, "list").failure(78)).doesNotContain("hunter2");
      assertThat(Result.of(url, "run", "a", "--limit", "1", "--", "true").failure(78))
          .doesNotContain("hunter2");
    }
  }

  @Test
  void runGivesUpWhenThereIsNoRoomAndSaysWhoHoldsIt(@TempDir Path directory) throws Exception {
    String file = directory.resolve("ran").toString();
    try (Limiter limiter = member("nightly", 1, "backup");
        Permit permit = limiter.acquire()) {
      for (String option : List.of("--wait=0", "--wait=200ms", "--weight=2")) {
        assertThat(cli("run", "nightly", "--limit=2", option, "--", "touch", file).failure(75))
            .contains("nightly: no room", "held back by the limit (", "backup");
      }
      assertThat(permit.isValid()).isTrue();
    }
    assertThat(directory).isEmptyDirectory();
  }

  @Test
  void aStrictRunWaitsOutALeaseOnARedisThatKnowsNothing() {
    String[] run = "run new --limit=1 --wait=0 --lease=1h --strict-recovery -- true".split(" ");

    assertThat(cli(run).failure(75)).contains("no room", "held back by a grace period");
    assertThat(cli("status", "new").success()).containsPattern("grace    3\\d{3}\\.\\d s left");
  }

  @Test
  void labelsThatSomeoneWroteToRedisAreShownAsText() throws Exception {
    try (Limiter limiter = member("orders-db", 1, "checkout")) {
      String identity = "{\"service\":\"a\\u001b[2J\\u009b\",\"host\":\"b\\nc\",\"pid\":\"1\"}";
      String id = limiter.status().members().get(0).id();
      REDIS.command("HSET", prefix + "{orders-db}:state", "i:" + id, identity);

      for (String line : List.of("status orders-db", "top --count 1")) {
        assertThat(cli(line.split(" ")).success()).contains("a\\x1b[2J\\x9b", "b\\x0ac");
      }
      assertThat(cli("list", "--json").success()).matches("[ -~]+\\R");
      assertThat(json("list", "--json").findValuesAsText("host")).containsExactly("b\nc");
    }
  }
}
