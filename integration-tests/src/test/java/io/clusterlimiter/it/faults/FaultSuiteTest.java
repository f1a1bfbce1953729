package io.clusterlimiter.it.faults;

import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.testkit.RedisBinary;
import java.time.Duration;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.api.parallel.ExecutionMode;

class FaultSuiteTest {
  @OnBothVersions
  void capHoldsThroughEveryKindOfFault(RedisBinary binary) throws InterruptedException {
    long seed = Long.getLong("soak.seed", binary.ordinal());
    System.out.println(Campaign.run(binary, seed, Fault.values().length, line -> {}));
  }

  @Test
  @EnabledIfSystemProperty(named = "soak.faults", matches = ".+", disabledReason = "on demand")
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void soak() throws InterruptedException {
    int faults = Integer.parseInt(System.getProperty("soak.faults"));
    long seed = Long.getLong("soak.seed", ThreadLocalRandom.current().nextInt(1_000_000));
    System.out.println("Seed " + seed);
    System.out.println(Campaign.run(RedisBinary.preferred(), seed, faults, System.out::println));
  }

  @Test
  @Execution(ExecutionMode.CONCURRENT)
  void witnessCatchesWorkersThatDoNotShareACap() {
    try (Fleet fleet = new Fleet(RedisBinary.preferred(), 0)) {
      fleet.hire("one cap");
      fleet.hire("another cap");

      await()
          .atMost(Duration.ofSeconds(60))
          .untilAsserted(
              () ->
                  assertThatThrownBy(() -> fleet.history.assertCapHeld(WorkerMain.LIMIT))
                      .hasMessageContainingAll("valid at once", "worker-1#", "worker-2#"));
    }
  }
}
