package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.faults.WorkerMain.LIMIT;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.it.faults.WorkerMain.Pace;
import io.clusterlimiter.testkit.RedisBinary;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.awaitility.core.ConditionTimeoutException;

/**
 * Strikes a fleet with faults, dealt from a shuffled deck so that every kind comes up, and checks
 * the cap after each. The seed fixes the faults, their victims and their lengths; the timing of
 * real processes is not repeatable.
 */
final class Campaign {
  private static final int WORKERS = 3;
  private static final List<Fault> ON_REDIS =
      Stream.of(Fault.values()).filter(Fault::hitsRedis).toList();

  private final Fleet fleet;
  private final Consumer<String> log;
  private final long start = System.nanoTime();
  private final List<Fault> deck = new ArrayList<>();
  private final Map<Fault, Integer> counts = new EnumMap<>(Fault.class);
  private int struck;

  private Campaign(Fleet fleet, Consumer<String> log) {
    this.fleet = fleet;
    this.log = log;
  }

  /** Deals this many faults, not counting those that strike during another. Returns a summary. */
  static String run(RedisBinary binary, long seed, int faults, Consumer<String> log)
      throws InterruptedException {
    try (Fleet fleet = new Fleet(binary, seed)) {
      Campaign campaign = new Campaign(fleet, log);
      try {
        campaign.run(faults);
        return "Seed %d, Redis %s: %s".formatted(seed, binary.version(), campaign);
      } catch (AssertionError | ConditionTimeoutException failure) {
        throw new AssertionError(
            "Seed %d, Redis %s: %s%n%s".formatted(seed, binary.version(), campaign, failure),
            failure);
      }
    }
  }

  private void run(int faults) throws InterruptedException {
    for (int i = 0; i < WORKERS; i++) {
      fleet.hire();
    }
    fleet.awaitGrant();
    for (int i = 0; i < faults; i++) {
      fleet.setPace(fleet.random.nextInt(5) == 0 ? Pace.CALM : Pace.BUSY);
      // Sometimes less than a grace period, so that the next fault strikes during recovery.
      fleet.runFor(0.2, 1.8);
      Fault other = ON_REDIS.get(fleet.random.nextInt(ON_REDIS.size()));
      boolean overlap = fleet.random.nextInt(3) == 0;
      strike(deal(), overlap ? () -> strike(other, () -> {}) : () -> {});
      fleet.awaitGrant();
      fleet.history.assertCapHeld(LIMIT);
    }
    fleet.assertWholeLimitCanBeAcquired();
    fleet.workers().forEach(fleet::kill);
    fleet.history.assertCapHeld(LIMIT);
    assertThat(fleet.history.peak().units())
        .as("the peak, had the workers pressed")
        .isEqualTo(LIMIT);
  }

  private Fault deal() {
    if (deck.isEmpty()) {
      deck.addAll(List.of(Fault.values()));
      Collections.shuffle(deck, fleet.random);
    }
    return deck.remove(0);
  }

  private void strike(Fault fault, Fault.Meanwhile meanwhile) throws InterruptedException {
    counts.merge(fault, 1, Integer::sum);
    log.accept("%6.1f s  fault %d: %s".formatted(seconds(), ++struck, fault));
    fault.strike(fleet, meanwhile);
  }

  private double seconds() {
    return (System.nanoTime() - start) / 1e9;
  }

  @Override
  public String toString() {
    return "%d faults in %.0f s, %d permits, peak %d of %d; %s"
        .formatted(
            struck,
            seconds(),
            fleet.history.permits(),
            fleet.history.peak().units(),
            LIMIT,
            counts);
  }
}
