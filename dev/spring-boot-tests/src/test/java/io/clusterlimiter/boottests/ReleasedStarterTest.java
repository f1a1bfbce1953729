package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.Release;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** An application sees everything of this starter that it saw of an earlier release's. */
class ReleasedStarterTest {
  @ParameterizedTest
  @MethodSource(Release.ALL)
  void settingsMetersAndHealthFieldsAreAsTheyWere(Release release) throws Exception {
    String url = RedisServer.shared().url();
    List<String> settings = new ArrayList<>();
    List<String> before = new ArrayList<>();
    try (ChildJvm old = release.start(List.of(), StarterSurvey.class, url)) {
      assertThat(old.awaitLine("file:")).endsWith("-starter-" + release.version() + ".jar");
      Thread reader =
          old.onLine(
              line -> {
                if (line.startsWith(StarterSurvey.SETTING)) {
                  settings.add(line.substring(StarterSurvey.SETTING.length()));
                } else if (line.startsWith(StarterSurvey.FACT)) {
                  before.add(line.substring(StarterSurvey.FACT.length()));
                }
              });
      assertThat(old.awaitExit(Duration.ofMinutes(2))).isZero();
      reader.join();
    }
    assertThat(before)
        .contains(
            "cluster-limiter.limiters.db.lease: a bad value is refused",
            "meter cluster.limiter.limit GAUGE [tag(name=orders)] VALUE=3.0",
            "health orders.inUse=2");

    assertThat(StarterSurvey.facts(url, settings)).containsAll(before);
  }
}
