package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.RedisServer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.FieldSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Bad names, settings and stored state get an error that names the cause, and change nothing. */
class BadInputTest {
  private static final String NAME = "orders";
  private static final String PREFIX = "cluster-limiter:{orders}:";
  private static final String STATE = PREFIX + "state";
  private static final List<String> KEYS =
      Stream.of("state", "leases", "limits", "queue", "poorest").map(PREFIX::concat).toList();

  /** For each type of key, a command that makes one, less the key. */
  private static final Map<String, List<String>> TYPES =
      Map.of(
          "string", List.of("SET", "theirs"),
          "list", List.of("RPUSH", "theirs"),
          "set", List.of("SADD", "theirs"),
          "hash", List.of("HSET", "their", "field"),
          "zset", List.of("ZADD", "1", "theirs"),
          "stream", List.of("XADD", "1-1", "their", "field"));

  @AutoClose private static final RedisServer REDIS = RedisServer.start();

  @BeforeEach
  void emptyRedis() {
    // A member that is still leaving would be taken for a survivor, and cause a grace period.
    eventually(() -> assertThat(REDIS.list("PUBSUB", "CHANNELS")).isEmpty());
    REDIS.command("FLUSHALL");
  }

  static Stream<Arguments> badNames() {
    return Stream.of(
        Arguments.of("", "empty"),
        Arguments.of("   ", "blank"),
        Arguments.of("x".repeat(201), "too long"),
        Arguments.of("orders\n", "control character"),
        Arguments.of("a\0b", "control character"),
        Arguments.of("\u001b[2J", "control character"),
        Arguments.of("a\u007f", "control character"),
        Arguments.of("a\u0085", "control character"),
        Arguments.of("a\ud83d", "surrogate"));
  }

  @ParameterizedTest(name = "{index}: {1}")
  @MethodSource("badNames")
  void badNameIsRefusedAndShownHarmlessly(String name, String cause) {
    List<ThrowingCallable> calls =
        List.of(
            () -> LocalLimiter.builder(name, 1), () -> RedisLimiter.connect(REDIS.url(), name, 1));

    for (ThrowingCallable call : calls) {
      assertThatIllegalArgumentException()
          .isThrownBy(call)
          .withMessageContainingAll("name", cause, "200")
          .withMessageMatching("\\P{Cc}*");
    }
    assertThat(contents()).isEmpty();
  }

  @ParameterizedTest
  @ValueSource(strings = {"PT-1S", "PT0S", "PT0.499S", "PT1H0.001S", "PT2562047788015215H"})
  void leaseOutOfRangeIsRefusedByItsSetter(Duration lease) {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> builder(NAME).lease(lease))
        .withMessageContainingAll("lease", lease.toString(), "500 ms", "1 hour");
    assertThat(contents()).isEmpty();
  }

  @Test
  void otherBadSettingsAreRefusedByTheirSetters() {
    Map<String, ThrowingCallable> calls =
        Map.of(
            "maxWaiters", () -> builder(NAME).maxWaiters(0),
            "maxWaiters is -1", () -> LocalLimiter.builder(NAME, 1).maxWaiters(-1),
            "waitForReplicas", () -> builder(NAME).waitForReplicas(-1),
            "outageAllowance", () -> builder(NAME).outageAllowance(-1),
            "service", () -> builder(NAME).service("web\n"),
            "keyPrefix", () -> builder(NAME).keyPrefix("{app}:"));

    calls.forEach(
        (setting, call) ->
            assertThatIllegalArgumentException().isThrownBy(call).withMessageContaining(setting));
    assertThatIllegalStateException()
        .isThrownBy(RedisLimiter.builder(NAME, 1)::build)
        .withMessageContaining("url");
    assertThat(contents()).isEmpty();
  }

  @Test
  void theKeysThatTheseTestsSpoilAreAllThatALimiterHas() throws Exception {
    try (Limiter limiter = builder(NAME).build();
        Permit held = limiter.acquire()) {
      limiter.setDrainRate(1);
      CompletableFuture<Permit> waiter = limiter.acquireAsync(1);

      eventually(() -> assertThat(contents()).containsOnlyKeys(KEYS));
      waiter.cancel(false);
    }
  }

  @ParameterizedTest
  @FieldSource("KEYS")
  void keyOfAnotherTypeIsNamedAndLeftAlone(String key) {
    String ownType = key.equals(STATE) ? "hash" : "zset";
    for (String type : TYPES.keySet()) {
      if (!type.equals(ownType)) {
        emptyRedis();
        plant(key, type);

        assertEveryNewcomerIsRefused(key, type);
      }
    }
  }

  @Test
  void somebodyElsesHashIsNamedAndLeftAlone() {
    plant(STATE, "hash");

    assertEveryNewcomerIsRefused(STATE, "not a limiter");
  }

  @Test
  void newerFormatIsNamedAndLeftAlone() {
    builder(NAME).build().close();
    String newer = REDIS.text("HINCRBY", STATE, "format", "1");

    assertEveryNewcomerIsRefused("format " + newer, "upgrade");
  }

  @Test
  void newerFormatMetByARunningMemberFailsItsCallersUntilItIsGone() throws Exception {
    Caps.skipRollCall(REDIS.url(), NAME);
    try (Limiter limiter = builder(NAME).lease(Caps.LONG_LEASE).build()) {
      assertThat(limiter.status().members()).hasSize(1);
      REDIS.command("HINCRBY", STATE, "format", "1");

      assertRefused(
          List.of(limiter::acquire, limiter::tryAcquire, limiter::status, limiter::clearLimit),
          "format");

      REDIS.command("HINCRBY", STATE, "format", "-1");
      eventually(() -> assertThat(limiter.stats().isReachable()).isTrue());
      limiter.acquire().close();
    }
  }

  @Test
  void oddNamesWorkAndNoTwoShareACap() throws Exception {
    List<String> names =
        List.of(
            "a",
            "A",
            " a",
            "a ",
            "a b",
            "a:b",
            "a:",
            ":",
            "{a}",
            "a}",
            "{a",
            "{",
            "}",
            "{}",
            "}{",
            "a}:state",
            "a}:db0",
            "%7Ba%7D",
            "%7D",
            "%",
            "%25",
            "\\",
            "\\}",
            "*",
            "a*",
            "?",
            "[a]",
            "\"",
            "'",
            "\u00e9",
            "e\u0301",
            "\u6ce8\u6587",
            "\ud83d\ude00",
            "\ud83d\ude01",
            "\ufffd",
            "x".repeat(199) + "a",
            "x".repeat(199) + "b",
            "\ud83d\ude00".repeat(200));
    List<Limiter> limiters = new ArrayList<>();
    List<Permit> permits = new ArrayList<>();

    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(REDIS.url())) {
      List<Caller<Limiter>> joining =
          names.stream().map(name -> Caller.start(builder(name)::build)).toList();
      for (Caller<Limiter> caller : joining) {
        Limiter limiter = caller.result();
        limiters.add(limiter);
        limiter.setLimit(limiters.size());
        permits.add(limiter.tryAcquire(limiters.size(), PATIENCE).orElseThrow());
      }

      assertThat(admin.names()).containsExactlyInAnyOrderElementsOf(names);
      for (int i = 0; i < names.size(); i++) {
        LimiterStatus status = admin.status(names.get(i)).orElseThrow();
        assertThat(status.name()).isEqualTo(names.get(i));
        assertThat(List.of(status.members().size(), status.limit(), status.inUse()))
            .as(status.name())
            .containsExactly(1, i + 1, i + 1);
      }
    } finally {
      permits.forEach(Permit::close);
      limiters.forEach(Limiter::close);
    }
  }

  @Test
  void oneNameUnderAnotherPrefixOrInAnotherDatabaseIsAnotherCap() throws Exception {
    try (Limiter plain = builder(NAME).build();
        Limiter prefixed = builder(NAME).keyPrefix("staging:").build();
        Limiter elsewhere = builder(NAME).url(REDIS.url() + "/1").build();
        Permit first = plain.acquire()) {
      prefixed.tryAcquire().orElseThrow().close();
      elsewhere.tryAcquire().orElseThrow().close();

      plain.setLimit(5);

      assertThat(List.of(prefixed, elsewhere))
          .allMatch(other -> other.status().limit() == 1 && other.limit() == 1);
    }
  }

  private static RedisLimiter.Builder builder(String name) {
    return RedisLimiter.builder(name, 1).url(REDIS.url());
  }

  private static void plant(String key, String type) {
    List<String> command = new ArrayList<>(TYPES.get(type));
    command.add(1, key);
    REDIS.command(command.toArray(String[]::new));
  }

  private static void assertEveryNewcomerIsRefused(String... cause) {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(REDIS.url())) {
      assertRefused(
          List.of(
              builder(NAME)::build,
              builder(NAME).startWhileDown(true)::build,
              () -> admin.status(NAME),
              () -> admin.setLimit(NAME, 5)),
          cause);
    }
  }

  private static void assertRefused(List<ThrowingCallable> calls, String... cause) {
    Map<String, String> before = contents();
    for (ThrowingCallable call : calls) {
      assertThatThrownBy(call)
          .isInstanceOf(LimiterConfigurationException.class)
          .hasMessageContainingAll(cause);
    }
    assertThat(contents()).isEqualTo(before);
  }

  /** Returns a digest of each key's value, and whether it expires. */
  private static Map<String, String> contents() {
    String digest =
        "return redis.sha1hex(redis.call('DUMP', KEYS[1]) or '') .. ' expires: '"
            + " .. tostring(redis.call('PTTL', KEYS[1]) >= 0)";
    return REDIS.list("KEYS", "*").stream()
        .collect(Collectors.toMap(key -> key, key -> REDIS.text("EVAL", digest, "1", key)));
  }
}
