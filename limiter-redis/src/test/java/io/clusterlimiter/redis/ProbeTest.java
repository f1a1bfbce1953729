package io.clusterlimiter.redis;

import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.Set;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

class ProbeTest {
  private static Set<String> commands(String call, String source) {
    return Pattern.compile(call + "'([A-Z]+)'")
        .matcher(source)
        .results()
        .map(match -> match.group(1))
        .collect(toSet());
  }

  @Test
  void triesExactlyTheCommandsThatTheOtherScriptsUse() {
    String others = Request.SCRIPT.source() + Script.load("status.lua").source();

    assertThat(commands("try\\([^,]+, ", Probe.SCRIPT.source()))
        .isNotEmpty()
        .containsExactlyInAnyOrderElementsOf(commands("redis\\.p?call\\(", others));
  }
}
