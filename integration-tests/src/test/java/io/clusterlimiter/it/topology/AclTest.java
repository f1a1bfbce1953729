package io.clusterlimiter.it.topology;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.junit.jupiter.api.parallel.ExecutionMode.CONCURRENT;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.RedisBinary;
import io.clusterlimiter.testkit.RedisBinarySource;
import io.clusterlimiter.testkit.RedisCluster;
import io.clusterlimiter.testkit.RedisPair;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RedisServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests the rules as the manual prints them. */
class AclTest {
  private static final String PASSWORD = "s3cret";
  private static final List<String> OPTIONAL = List.of("+hscan", "+info", "+pubsub|numsub");

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void documentedRulesAreEnoughAndNothingIsRefused(RedisBinary binary) throws Exception {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      useEveryFeature(redis, "app", documentedRules());

      assertThat(refused(redis)).isEmpty();
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void optionalRulesCanBeLeftOut(RedisBinary binary) throws Exception {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      useEveryFeature(redis, "app", without(OPTIONAL));

      assertThat(refused(redis)).isNotEmpty().allMatch(name -> name.matches("(info|pubsub).*"));
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void noOtherRuleCanBeLeftOut(RedisBinary binary) throws Exception {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      List<String> needed = without(OPTIONAL).stream().filter(r -> r.matches("[+~&].*")).toList();
      Map<String, Throwable> outcomes = new LinkedHashMap<>();

      for (String rule : needed) {
        String user = "user" + outcomes.size();
        List<String> rules = without(List.of(rule));
        // Otherwise an earlier user's script would be cached, and EVAL not needed.
        redis.command("SCRIPT", "FLUSH");
        redis.command("ACL", "LOG", "RESET");
        outcomes.put(rule, catchThrowable(() -> useEveryFeature(redis, user, rules)));
        assertThat(refused(redis)).as("refusals without %s", rule).isNotEmpty();
      }

      assertThat(outcomes).hasSizeGreaterThan(2).doesNotContainValue(null);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"+zadd", "+zrem", "+hdel", "+pexpireat"})
  @Execution(CONCURRENT)
  void scriptCutShortByAMissingRightLeavesTheLimiterUsable(String rule) throws Exception {
    assertThat(documentedRules()).contains(rule);
    try (RedisProcess redis = RedisProcess.start()) {
      RedisLimiter.Builder builder = RedisLimiter.builder("orders", 1).lease(Duration.ofSeconds(1));
      builder.url(createUser(redis, "app", without(List.of(rule))));
      catchThrowable(() -> builder.build().close());
      assertThat(refused(redis)).contains(rule.substring(1));

      try (Limiter limiter = builder.url(redis.url()).build()) {
        limiter.tryAcquire(PATIENCE).orElseThrow().close();
        eventually(() -> assertThat(limiter.status().members()).hasSize(1));
      }
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void databaseReplicasAndListingEachNeedOneMoreRule(RedisBinary binary) throws Exception {
    try (RedisPair pair = RedisPair.start(binary)) {
      RedisProcess redis = pair.primary();
      String url = createUser(redis, "app", documentedRules()) + "/1";
      Runnable use =
          () -> {
            RedisLimiter.builder("orders", 1).url(url).waitForReplicas(1).build().close();
            try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url)) {
              assertThat(admin.names()).containsExactly("orders");
            }
          };

      for (String command : List.of("select", "wait", "scan")) {
        assertRefused(use, command);
        redis.command("ACL", "SETUSER", "app", "+" + command);
      }
      use.run();
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void clusterNeedsTheSlotTable(RedisBinary binary) throws Exception {
    try (RedisCluster cluster = RedisCluster.start(binary)) {
      List<String> rules = documentedRules();
      List<String> urls = cluster.nodes().stream().map(n -> createUser(n, "app", rules)).toList();
      assertRefused(() -> RedisLimiter.connect(urls.get(0), "orders", 1), "cluster");

      cluster.nodes().forEach(node -> node.command("ACL", "SETUSER", "app", "+cluster|slots"));

      try (Limiter limiter = RedisLimiter.connect(urls.get(0), "orders", 1)) {
        limiter.tryAcquire(PATIENCE).orElseThrow().close();
      }
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  @Execution(CONCURRENT)
  void wrongPasswordOrMissingRightFailsTheBuildEvenIfItMayStartWhileDown(RedisBinary binary)
      throws Exception {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      String wrong = createUser(redis, "app", documentedRules()).replace("@", "-wrong@");
      String noScripts = createUser(redis, "plain", without(List.of("+evalsha")));
      String noChannels = createUser(redis, "deaf", without(List.of("&cluster-limiter:*")));

      Map.of(wrong, "WRONGPASS", noScripts, "evalsha", noChannels, "channel")
          .forEach(
              (url, why) -> {
                RedisLimiter.Builder builder = RedisLimiter.builder("orders", 1).url(url);
                assertRefused(builder::build, why);
                assertRefused(builder.startWhileDown(true)::build, why);
              });
      assertThat(redis.list("KEYS", "*")).isEmpty();
    }
  }

  private static void assertRefused(Runnable action, String why) {
    assertThatExceptionOfType(LimiterConfigurationException.class)
        .isThrownBy(action::run)
        .withMessageContaining(why)
        .withMessageNotContaining(PASSWORD);
  }

  /** Uses a limiter named after the user, and throws if anything does not work as it should. */
  private static void useEveryFeature(RedisServer redis, String user, List<String> rules)
      throws InterruptedException {
    String url = createUser(redis, user, rules);
    RedisLimiter.Builder members =
        RedisLimiter.builder(user, 1).url(url).lease(Duration.ofSeconds(8));
    try (Limiter stayer = members.build()) {
      try (Limiter leaver = members.build()) {
        Permit held = resultOf(stayer.acquireAsync(1));
        CompletableFuture<Permit> waiting = leaver.acquireAsync(1);
        leaver.setLimit(2);
        resultOf(waiting).close();
        held.close();
        leaver.clearLimit();
        assertThat(leaver.status().members()).hasSize(2);
      }
      // A call that finds the leave half done would start a grace.
      stayer.clearLimit();
      assertThat(stayer.status().graceRemaining()).isZero();
      assertThat(stayer.status().members()).hasSize(1);
      assertThat(redis.list("PUBSUB", "CHANNELS", "*{" + user + "}:db0:*")).hasSize(1);
    }

    redis.command("SET", "cluster-limiter:{" + user + "-foreign}:state", "text");
    assertRefused(() -> RedisLimiter.connect(url, user + "-foreign", 1), "holds a string");
  }

  private static String createUser(RedisServer redis, String user, List<String> rules) {
    Stream<String> command = Stream.of("ACL", "SETUSER", user, "on", ">" + PASSWORD);
    redis.command(Stream.concat(command, rules.stream()).toArray(String[]::new));
    return redis.url().replace("://", "://" + user + ":" + PASSWORD + "@");
  }

  /** Returns the commands, keys and channels that Redis has refused. */
  private static List<String> refused(RedisServer redis) {
    return ((List<?>) redis.command("ACL", "LOG"))
        .stream()
            .map(entry -> (List<?>) entry)
            .map(fields -> (String) fields.get(fields.indexOf("object") + 1))
            .toList();
  }

  private static List<String> without(List<String> unwanted) throws IOException {
    List<String> rules = documentedRules();
    assertThat(rules).containsAll(unwanted);
    rules.removeAll(unwanted);
    return rules;
  }

  private static List<String> documentedRules() throws IOException {
    String manual = Files.readString(Path.of("../docs/reference/redis.md"));
    Matcher command = Pattern.compile("ACL SETUSER \\S+ on '>\\S+' ([^`]+)`").matcher(manual);
    assertThat(command.find()).isTrue();
    return new ArrayList<>(List.of(command.group(1).split("[\\s\\\\']+")));
  }
}
