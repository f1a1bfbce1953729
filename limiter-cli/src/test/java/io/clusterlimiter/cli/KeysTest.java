package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.ObjectMapper;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** The commands on a limiter with a cap for each key. */
class KeysTest {
  private static final RedisServer REDIS = RedisServer.shared();

  private final String prefix = UUID.randomUUID() + ":";

  private RedisLimiter.Builder exports() {
    return RedisLimiter.builder("exports", 100).url(REDIS.url()).keyPrefix(prefix);
  }

  private Result cli(String... arguments) {
    Stream<String> all = Stream.concat(Stream.of("--key-prefix=" + prefix), Stream.of(arguments));
    return Result.of(REDIS.url(), all.toArray(String[]::new));
  }

  private static void awaitLimit(Limiter limiter, int limit) {
    await().atMost(Launcher.PATIENCE).until(() -> limiter.limit() == limit);
  }

  @Test
  void theBusiestKeysAreShownWithTheirLimits() throws Exception {
    try (KeyedLimiter keyed = exports().buildPerKey(2)) {
      assertThat(cli("status", "exports").success()).contains("per key  2").doesNotContain("KEY");
      keyed.forKey("idle").setLimit(7);
      keyed.forKey("acme").acquire(2);
      keyed.forKey("acme").acquireAsync(1);

      List<String> table =
          List.of(
              "UNITS  WAITING  LIMIT  SOURCE      KEY",
              "2      1        2      configured  \"acme\"",
              "0      0        7      override    \"idle\"");
      await()
          .atMost(Launcher.PATIENCE)
          .untilAsserted(
              () -> assertThat(cli("status", "exports").success().lines()).containsSequence(table));
      String top = cli("top", "--count=1").success();
      assertThat(top).contains("waiting 1  per key 2");
      assertThat(top.lines().map(String::strip)).containsSequence(table);
      assertThat(cli("status", "exports", "--json").success().strip())
          .endsWith(
              """
              "perKeyLimit":2,"busiestKeys":[\
              {"key":"acme","units":2,"waiting":1,"limit":2,"limitSource":"configured"},\
              {"key":"idle","units":0,"waiting":0,"limit":7,"limitSource":"override"}]}\
              """);
    }
  }

  @Test
  void anyKeyIsHarmlessOnATerminalAndExactInJson() throws Exception {
    List<String> keys =
        List.of("", " ", "a\nb", "\033[2J\u009b", "\u202eabc", "\ud800", "\udc00", "?", "\0", "\"");
    try (KeyedLimiter keyed = exports().buildPerKey(2)) {
      for (String key : keys) {
        keyed.forKey(key).acquire();
      }

      for (Result view : List.of(cli("status", "exports"), cli("top", "--count=1"))) {
        assertThat(view.success().lines().filter(line -> line.endsWith("\"")))
            .hasSameSizeAs(keys)
            .doesNotHaveDuplicates()
            .allMatch(line -> line.matches("[ -~]+"));
      }
      String json = cli("status", "exports", "--json").success();
      assertThat(json).matches("[ -~]+\\R");
      assertThat(new ObjectMapper().readTree(json).findValuesAsText("key"))
          .containsExactlyInAnyOrderElementsOf(keys);
    }
  }

  @Test
  void keysThatLookAlikeAreToldApartAndStillReadable() {
    assertThat(Text.key("")).isEqualTo("\"\"");
    assertThat(Text.key("\n")).isEqualTo("\"\\x0a\"");
    assertThat(Text.key("\\x0a\"")).isEqualTo("\"\\\\x0a\\\"\"");
    assertThat(Text.key("café")).isEqualTo("\"caf\\u{e9}\" (café)");
    assertThat(Text.key("cafe" + Character.toString(0x301))).startsWith("\"cafe\\u{301}\" (");
    assertThat(Text.key(Character.toString(0x430) + "cme")).startsWith("\"\\u{430}cme\" (");
    assertThat(Text.key("😀\033")).isEqualTo("\"\\u{1f600}\\x1b\" (😀\\x1b)");
  }

  @Test
  void setLimitAndClearLimitChangeOnlyTheKey() {
    try (KeyedLimiter keyed = exports().buildPerKey(2)) {
      Limiter acme = keyed.forKey("acme");

      assertThat(cli("set-limit", "exports", "0", "--key", "acme").success().strip())
          .isEqualTo("exports: key \"acme\": limit 0 (override)");
      awaitLimit(acme, 0);
      assertThat(acme.tryAcquire()).isEmpty();
      assertThat(keyed.forKey("other").limit()).isEqualTo(2);
      assertThat(keyed.whole().status().isOverridden()).isFalse();

      assertThat(cli("set-limit", "exports", "unlimited", "--key=acme").success())
          .contains("limit unlimited (override); the limit of the whole is still 100");
      awaitLimit(acme, Limiter.UNLIMITED);

      keyed.whole().setLimit(50);
      assertThat(cli("clear-limit", "exports", "--key", "acme").success().strip())
          .isEqualTo("exports: key \"acme\": limit 2 (configured)");
      awaitLimit(acme, 2);
      assertThat(keyed.whole().status().limit()).isEqualTo(50);
    }
  }

  @Test
  void aKeyMayBeEmptyOrLookLikeAnOption() {
    try (KeyedLimiter keyed = exports().buildPerKey(2)) {
      for (String key : List.of("", "-h1", "--url", "--", "a=b c", "😀".repeat(256))) {
        cli("set-limit", "exports", "--key", key, "9").success();
        awaitLimit(keyed.forKey(key), 9);
        cli("clear-limit", "--key=" + key, "exports").success();
        awaitLimit(keyed.forKey(key), 2);
      }
    }
  }

  @Test
  void aKeysLimitCanBeClearedAfterTheMembersHaveLeft() {
    try (KeyedLimiter keyed = exports().buildPerKey(2)) {
      keyed.forKey("acme").setLimit(0);
    }

    assertThat(cli("clear-limit", "exports", "--key=acme").success()).contains("no override");
  }

  @Test
  void aKeyThatIsTooLongOrNotTextIsBadUsage() {
    String tooLong = "--key=" + "k".repeat(257);

    assertThat(cli("set-limit", "exports", "1", tooLong).failure(64)).contains("257", "most 256");
    assertThat(cli("clear-limit", "exports", tooLong).failure(64)).contains("257", "most 256");
    assertThat(cli("set-limit", "exports", "1", "--key=caf\udce9").failure(64))
        .contains("is not UTF-8");
  }

  @Test
  void aLimiterWithoutKeysOrWithAnotherNameIsLeftAlone() {
    try (Limiter plain = exports().build()) {
      assertThat(cli("set-limit", "exports", "1", "--key=acme").failure(66))
          .contains("exports: no live member has keys");
      assertThat(cli("clear-limit", "exports", "--key=acme").failure(66))
          .contains("exports: no live member has keys");
      assertThat(cli("set-limit", "export", "1", "--key=acme").failure(66))
          .contains("did you mean 'exports'?");
      assertThat(plain.status().isOverridden()).isFalse();
    }
  }
}
