package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.cli.Launcher.Run;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;

@EnabledOnOs(OS.LINUX)
class LauncherIT {
  private final String url = RedisServer.shared().url();
  private Launcher launcher;

  @BeforeEach
  void open(@TempDir Path directory) {
    launcher = new Launcher(directory, url);
  }

  @AfterEach
  void close() {
    launcher.close();
  }

  @Test
  void worksThroughAChainOfLinks() throws Exception {
    Run run =
        launcher.shell(
            "mkdir 'a b'; ln -s \"$CLI\" 'a b/1'; ln -s 1 'a b/2'; 'a b/2' --version; rm 'a b'/?");

    assertThat(run.finish().success()).matches("cluster-limiter \\d+\\.\\d+\\.\\d+\\S*\n");
  }

  @Test
  void saysWhatIsMissing() throws Exception {
    assertThat(launcher.shell("cp \"$CLI\" copy; ./copy list").finish().failure(70))
        .contains("mvn");
    assertThat(launcher.shell("JAVA_HOME=$PWD \"$CLI\" list").finish().failure(70))
        .contains("JAVA_HOME");
  }

  @Test
  void aNameBeyondAsciiIsTheSameLimiterWithoutALocale() throws Exception {
    try (Limiter limiter = RedisLimiter.connect(url, "café", 5)) {
      Run run = launcher.shell("\"$CLI\" status \"$(printf 'caf\\303\\251')\" --json");

      assertThat(run.finish().success()).contains("\"caf\\u00E9\",\"limit\":" + limiter.limit());
    }
  }

  @Test
  void colourIsForTerminalsThatWantIt() throws Exception {
    assertThat(launcher.terminal("\"$CLI\" list < /dev/null").finish().out())
        .contains("\033[1mNAME");
    assertThat(launcher.terminal("\"$CLI\" list | cat; NO_COLOR=1 \"$CLI\" list").finish().out())
        .containsPattern("(?s)NAME.*NAME")
        .doesNotContain("\033");
  }

  @Test
  void topFitsTheWindowAndGivesTheScreenBackOnCtrlC() throws Exception {
    try (Limiter limiter = RedisLimiter.connect(url, "watched", 5)) {
      Run run = launcher.terminal("stty rows 4 cols 80; exec \"$CLI\" top " + limiter.name());
      run.awaitOutput("... and 3 more lines");
      run.type("\003");

      assertThat(run.finish().out()).contains("\033[?1049h", "watched").endsWith("\033[?1049l");
    }
  }
}
