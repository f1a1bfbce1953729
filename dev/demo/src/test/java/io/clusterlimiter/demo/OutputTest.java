package io.clusterlimiter.demo;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What the demo shows, and what it must not. */
class OutputTest {
  private final ByteArrayOutputStream output = new ByteArrayOutputStream();

  @Test
  void pipeGetsPlainLines() {
    showOneFrameThenALine(false);

    assertThat(output.toString(UTF_8).lines().map(line -> line.replaceFirst(" *\\d+ s  ", "")))
        .containsExactly(" 2 open, limit 3: search 2, billing dead", "next");
  }

  @Test
  void terminalHasItsPanelErasedAndRedrawnBeneathEachLine() {
    showOneFrameThenALine(true);

    String[] frames = output.toString(UTF_8).split("\u001b\\[5F\u001b\\[J");
    assertThat(frames).hasSize(2);
    assertThat(frames[0]).hasLineCount(5).contains("##", "dead", "limit 3");
    assertThat(frames[1]).isEqualTo("next" + System.lineSeparator() + frames[0]);
  }

  @ParameterizedTest
  @CsvSource({
    "redis://localhost:6380/2, redis://localhost:6380/2",
    "rediss://user:secret@localhost, rediss://***@localhost",
    "redis://:se@c/r#et@localhost, redis://***@localhost",
    "secret@localhost:6379, ***@localhost:6379",
    "redis://localhost?password=secret, redis://localhost?***",
    "redis://localhost?password=sec@ret, YOUR_URL",
    "redis://:sec?ret@localhost, YOUR_URL",
  })
  void urlIsShownWithoutItsPassword(String url, String shown) {
    assertThat(Demo.withoutSecrets(url)).isEqualTo(shown);
  }

  private void showOneFrameThenALine(boolean terminal) {
    Screen screen = new Screen(new PrintStream(output, true, UTF_8), terminal);
    screen.show(
        new Scene("Budget", 3),
        new Census(0, Map.of(1, "search", 2, "search")),
        List.of("search", "billing"),
        "search"::equals);
    screen.say("next");
  }
}
