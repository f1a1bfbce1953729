package io.clusterlimiter.it;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.Release;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;

/**
 * japicmp fails the build by itself. This notices a module that it passed over, or that is gone.
 */
class SignaturesIT {
  @Test
  @EnabledIfSystemProperty(
      named = "baseline",
      matches = ".+",
      disabledReason = "japicmp has not run; see docs/contributing/releasing.md")
  void japicmpComparedEveryJarOfTheNewestRelease() {
    List<Release> releases = Release.all();
    Release newest = releases.get(releases.size() - 1);

    assertThat(newest.jars())
        .isNotEmpty()
        .allSatisfy(
            jar -> {
              String name = jar.getFileName().toString();
              String module = name.replace("-" + newest.version() + ".jar", "");
              assertThat(Path.of("..", module, "target/japicmp/japicmp.diff"))
                  .content()
                  .contains(name);
            });
  }
}
