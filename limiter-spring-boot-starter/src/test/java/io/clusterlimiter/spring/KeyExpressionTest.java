package io.clusterlimiter.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.local.LocalLimiter;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.util.ClassUtils;

/** This module's tests are compiled without {@code -parameters}, and the Boot tests with. */
class KeyExpressionTest {
  private final KeyedLimiter limiter = LocalLimiter.perKey(10, 1);

  interface Exports {
    @Limited("exports")
    void run(Object tenant, Object more);
  }

  record Order(long customer, List<String> regions, Map<String, String> headers) {}

  private KeyExpression parse(String source) {
    return new KeyExpression(
        ClassUtils.getMethod(Exports.class, "run", Object.class, Object.class), source, limiter);
  }

  private String keyOf(String source, Object... arguments) {
    return parse(source).viewFor(arguments).status().busiestKeys().get(0).key();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          #p1                                | SECONDS
          #a0.customer                       | 42
          #p0.customer() + ':' + #a1.name()  | 42:SECONDS
          #p0.headers[tenant]                | acme
          #p0.headers['none'] ?: 'anonymous' | anonymous
          #p0.regions.^[#this != 'eu']       | us
          #p0.regions.![toUpperCase()][0]    | EU
          T(java.lang.Long).toHexString(#p0?.customer) | 2a
          'fixed'                            | fixed
          """)
  void keyIsTheTextOfTheResult(String source, String key) {
    Order order = new Order(42, List.of("eu", "us"), Map.of("tenant", "acme"));
    assertThat(keyOf(source, order, TimeUnit.SECONDS)).isEqualTo(key);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", " ", "#p1", "1 + 1", "#{1 + 1}", "${user.name}", "'", "a\nb"})
  void argumentIsNeverEvaluatedOrTrimmed(String text) {
    assertThat(keyOf("#p0", text, "other")).isEqualTo(text);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "#p2",
        "p0",
        "p0.id",
        "#p0.get(p1)",
        "#root.args[0]",
        "#this",
        "@bean.id",
        "#id()",
        "id()"
      })
  void anythingButAnArgumentIsRefusedAtOnce(String source) {
    assertThatThrownBy(() -> parse(source))
        .isInstanceOf(InvalidSettingException.class)
        .hasMessageContainingAll("names no argument", "Known: #p0, #a0, #p1, #a1.");
  }

  @ParameterizedTest
  @ValueSource(strings = {" ", "#", "#p0 +", "'open", "#{p0}", "${p0}", "#p0 #p1", "#p0\\"})
  void malformedExpressionIsRefusedAtOnce(String source) {
    assertThatThrownBy(() -> parse(source))
        .isInstanceOf(InvalidSettingException.class)
        .hasMessageContaining("of @Limited on Exports.run is not a SpEL expression");
  }

  @Test
  void nameThatTheCompilerDroppedIsExplained() {
    assertThatThrownBy(() -> parse("#tenant")).hasMessageEndingWith("compile with -parameters.");
  }

  @Test
  void callThatGivesNoKeySaysWhy() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> keyOf("#p0", null, ""))
        .withMessage(
            "key \"#p0\" of @Limited on Exports.run is null; it must be text of at most 256 characters");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> keyOf("#p0.customer", null, ""))
        .withMessageEndingWith("cannot be evaluated for this call");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> keyOf("#p0", new byte[1], ""))
        .withMessageContaining("is a byte[], which has no toString()");
  }

  @Test
  void longKeyIsRefusedWithoutItsControlCharacters() {
    String longest = Character.toString(0x1F600).repeat(256);
    assertThat(keyOf("#p0", longest, "")).isEqualTo(longest);
    assertThatIllegalArgumentException()
        .isThrownBy(() -> keyOf("#p0", "\n\033[2J" + longest, ""))
        .withMessageContainingAll("Exports.run", "too long", "at most 256")
        .withMessageMatching("\\P{Cntrl}*");
  }
}
