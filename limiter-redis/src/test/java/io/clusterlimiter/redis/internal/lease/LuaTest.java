package io.clusterlimiter.redis.internal.lease;

import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.Set;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

class LuaTest {
  private static Set<String> commands(String call, String source) {
    return Pattern.compile(call + "'([A-Z]+)'")
        .matcher(source)
        .results()
        .map(match -> match.group(1))
        .collect(toSet());
  }

  @Test
  void probeTriesExactlyTheCommandsThatTheOtherScriptsUse() {
    String others = Lua.SYNC + Lua.STATUS + Lua.BUSIEST;

    assertThat(commands("try\\([^,]+, ", Lua.PROBE))
        .isNotEmpty()
        .containsExactlyInAnyOrderElementsOf(commands("redis\\.p?call\\(", others));
  }
}
