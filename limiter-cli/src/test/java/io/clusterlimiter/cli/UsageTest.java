package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.Ports;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class UsageTest {
  private static final String NOBODY = "redis://127.0.0.1:" + Ports.free();

  @ParameterizedTest
  @ValueSource(
      strings = {
        "list",
        "status a",
        "top",
        "set-limit a 1",
        "set-limit a 1 --key k",
        "clear-limit a",
        "clear-limit a --key k",
        "doctor",
        "run a --limit 1 -- true"
      })
  void everyCommandNeedsAUrlAndTellsAnUnreachableOneApart(String line) {
    String[] arguments = line.split(" ");

    assertThat(Result.of(Map.of(), arguments).failure(64)).contains("--url", "REDIS_URL");
    assertThat(Result.of(" ", arguments).failure(64)).contains("--url", "REDIS_URL");
    assertThat(Result.of(NOBODY, arguments).failure(69)).contains("127.0.0.1");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          stauts a                                | did you mean status
          status                                  | 'NAME'
          status a b                              | 'b'
          status a --jsno                         | did you mean --json
          set-limit a -1                          | '-1' is not a whole number from 0
          set-limit a 2147483648                  | to 2147483647, or 'unlimited'
          set-limit a 1.5                         | '1.5' is not a whole number
          set-limit a 1 --drain-rate NaN          | 'NaN' is not a rate
          set-limit a 1 --drain-rate -2           | '-2' is not a rate
          set-limit a 1 --key                     | --key needs a value
          set-limit a 1 --key k --key l           | --key is given twice
          set-limit a 1 --key k --drain-rate 2    | nobody is revoked for a key's limit
          top --interval 0                        | at least 100ms
          top --count 0                           | '0' is not a whole number from 1
          run a -- true                           | --limit
          run a --limit 1 --                      | 'COMMAND'
          run a --limit 0 -- true                 | '0' is not a whole number from 1
          run a --limit 1 --weight 2 -- true      | --weight 2 is above --limit 1
          run a --limit 1 --wait soon -- true     | 'soon' is not a duration
          run a --limit 1 --lease 1ms -- true     | lease
          run a --limit 1 --lease 30000 -- true   | a bare number is seconds. For milliseconds write 30000ms
          run a --limit 1 true                    | -- before the command
          run a --limit 1 tool --wait 5 -- file   | -- before the command
          run --limit 1 -- echo hello             | NAME
          list --url http://127.0.0.1:1           | http
          """)
  void badUsageIsOneLineThatNamesTheMistake(String line, String expected) {
    assertThat(Result.of(NOBODY, line.split(" ")).failure(64)).contains(expected);
  }

  @Test
  void noCommandIsBadUsage() {
    assertThat(Result.of(NOBODY).failure(64)).contains("--help");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "list redis://:hunter2@127.0.0.1:1",
        "list --ulr=redis://app:hunter2@127.0.0.1:1",
        "list app:hunter2@127.0.0.1:1",
        "list --url http://:hunter2@127.0.0.1:1",
        "top --interval redis://:hunter2@x@127.0.0.1:1"
      })
  void aPasswordInAMisplacedUrlIsNotRepeated(String line) {
    assertThat(Result.of(NOBODY, line.split(" ")).failure(64)).doesNotContain("hunter2");
  }

  @Test
  void helpNeedsNoRedisAndListsTheExitCodes() {
    assertThat(Result.of(Map.of(), "--help").success())
        .contains("set-limit", "doctor")
        .containsPattern("75 +run: no room");
    assertThat(Result.of(Map.of(), "run", "--help").success()).contains("--weight", "--url");
  }

  @ParameterizedTest
  @CsvSource({"0,0", "2,2000", "0.5,500", "500ms,500", "30S,30000", "1.5m,90000", "1d,86400000"})
  void durationsTakeAUnitOrMeanSeconds(String text, long millis) {
    assertThat(Values.duration(text)).isEqualTo(Duration.ofMillis(millis));
  }

  @ParameterizedTest
  @CsvSource({
    "run a --limit 1 --wait 30000 -- true, --wait is 30000",
    "run a --limit 1 --lease=2000 -- true, --lease is 2000",
    "top --interval 500, --interval is 500",
    "run a --limit 500 --wait 18000 --lease 3600 -- sleep 500,",
    "run a --limit 1 --wait 0 --lease 500s -- true,"
  })
  void bareNumberThatLooksLikeMillisecondsIsQuestionedButTaken(String line, String warning) {
    Result result = Result.of(NOBODY, line.split(" "));

    assertThat(result.code()).as("went on to connect").isEqualTo(69);
    if (warning == null) {
      assertThat(result.err()).hasLineCount(1);
    } else {
      assertThat(result.err())
          .hasLineCount(2)
          .startsWith("cluster-limiter: warning: " + warning + ", and a bare number is seconds.");
    }
  }

  @Test
  void nearNamesAreThoseWithATypoAnotherCaseOrAPartMissing() {
    List<String> names = List.of("billing-db", "orders-db-replica", "orders-db", "mail");

    assertThat(NearNames.of("odrers-db", names)).containsExactly("orders-db");
    assertThat(NearNames.of("MAIL", names)).containsExactly("mail");
    assertThat(NearNames.of("orders", names)).containsExactly("orders-db", "orders-db-replica");
    assertThat(NearNames.of("search", names)).isEmpty();
  }

  @Test
  void escapingSpellsOutWhatATerminalWouldObeyAndKeepsOtherText() {
    assertThat(Text.escape("a\033[2J\r\n\177\u009b\u202e\u2028 é注文😀"))
        .isEqualTo("a\\x1b[2J\\x0d\\x0a\\x7f\\x9b\\u{202e}\\u{2028} é注文😀");
  }
}
