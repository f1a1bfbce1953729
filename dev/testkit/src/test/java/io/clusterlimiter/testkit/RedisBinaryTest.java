package io.clusterlimiter.testkit;

import static io.clusterlimiter.testkit.RedisBinary.BUNDLED;
import static io.clusterlimiter.testkit.RedisBinary.PATH;
import static io.clusterlimiter.testkit.RedisBinary.REDIS8;
import static io.clusterlimiter.testkit.RedisBinary.VALKEY;
import static io.clusterlimiter.testkit.RedisBinary.select;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import org.junit.jupiter.api.Test;

class RedisBinaryTest {
  @Test
  void defaultIsTheOldestAndTheNewestThatIsInstalled() {
    assertThat(select("", any -> true)).containsExactly(BUNDLED, REDIS8);
    assertThat(select("", binary -> binary != REDIS8)).containsExactly(BUNDLED, VALKEY);
    assertThat(select("", any -> false)).containsExactly(BUNDLED, PATH);
  }

  @Test
  void missingServerStaysSelectedSoThatItsTestsShowAsSkipped() {
    assertThat(select("all", any -> false)).containsExactly(BUNDLED, PATH, REDIS8, VALKEY);
    assertThat(select("Valkey, redis8", any -> false)).containsExactly(VALKEY, REDIS8);
  }

  @Test
  void unknownNameIsRefused() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> select("path,redis9", any -> true))
        .withMessageContainingAll("testkit.servers", "redis9", "bundled, path, redis8 or valkey");
  }
}
