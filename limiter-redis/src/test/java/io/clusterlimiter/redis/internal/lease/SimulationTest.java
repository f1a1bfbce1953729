package io.clusterlimiter.redis.internal.lease;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.redis.internal.lease.Simulation.Recovery;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.RespConnection;
import io.clusterlimiter.testkit.Slow;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.DoubleSummaryStatistics;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.function.ToDoubleFunction;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Runs the {@link Simulation}, the briefer {@link GraceSimulation} more often, and the {@link
 * DividedSimulation} and {@link BusySimulation} less often. {@code -Dsimulation.runs} sets how many
 * runs of the first, and {@code -Dsimulation.seed} the first seed. A failure names its seed, and
 * writes its trace to a file.
 */
class SimulationTest {
  private static final long FIRST_SEED = Long.getLong("simulation.seed", 0);
  private static final int RUNS = Integer.getInteger("simulation.runs", 400);

  private final RespConnection redis = RedisServer.shared().connect();
  private final String script = SimRedis.load(redis, Lua.SYNC);

  @AfterEach
  void disconnect() {
    redis.close();
  }

  private SeededRun general(long seed, boolean traced) {
    return new Simulation(seed, promised(seed), redis, script, traced);
  }

  private static Recovery promised(long seed) {
    return List.of(Recovery.ROLL_CALL, Recovery.STRICT, Recovery.WARY).get((int) (seed % 3));
  }

  private Runs general(String sha, Recovery recovery) {
    return (seed, traced) -> new Simulation(seed, recovery, redis, sha, traced);
  }

  private Runs divided(String sha) {
    return (seed, traced) -> new DividedSimulation(seed, promised(seed), redis, sha, traced);
  }

  private Runs brief(String sha) {
    return (seed, traced) -> new GraceSimulation(seed, redis, sha, traced);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void promisesHoldThroughFaults() throws IOException {
    requireNoBreach(this::general, RUNS);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void capHoldsThroughLossesInQuickSuccession() throws IOException {
    requireNoBreach(brief(script), 4 * RUNS);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void sharesAndKeysHoldThroughFaults() throws IOException {
    requireNoBreach(divided(script), RUNS / 2);
  }

  @ParameterizedTest(name = "{0}")
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          a ceiling ignored | return ceilings[service] - service.used | return UNLIMITED | P13: service
          reserves ignored | limiter.used - sum(unused) | limiter.used | P13: the others
          keys granted in grace | closedUntil = paused and | closedUntil = false and | P13: key
          """)
  void brokenDivisionIsCaught(String fault, String right, String wrong, String promise) {
    Optional<Long> seed = firstBreach(divided(scriptWith(right, wrong)), promise);

    assertThat(seed).isPresent();
    System.out.printf("With %s, a bound broke in run %d%n", fault, seed.get() + 1);
  }

  /** A run with few units can lose its all in transit, so the target is for the mean. */
  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void busyMembersWorkOnThroughAnOutageAndItsGrace() {
    DoubleSummaryStatistics kept = busyRuns(script, RUNS / 10, BusySimulation::keptThroughAnOutage);

    System.out.println("Work kept through an outage: " + kept);
    assertThat(kept.getAverage()).isGreaterThan(0.9);
  }

  @Test
  @Timeout(value = 1, unit = TimeUnit.DAYS)
  void sharesAreEqualWhateverTheHoldTimes() {
    DoubleSummaryStatistics least = busyRuns(script, RUNS / 40, BusySimulation::leastShare);

    System.out.println("Least part of an equal share: " + least);
    assertThat(least.getAverage()).isGreaterThan(0.85);
  }

  @Test
  void withoutRestsLongHoldsTakeMoreThanTheirShare() {
    String broken = scriptWith("return latest", "return 0");

    assertThatThrownBy(() -> busyRuns(broken, 10, BusySimulation::leastShare))
        .hasMessageStartingWith("P6");
  }

  @Slow
  @Test
  void lateJoinThatRevivesAClosedMemberIsCaught() {
    String broken = scriptWith("if hasDeparted(caller) then", "if false then");

    assertThat(firstBreach(general(broken, Recovery.STRICT), "P2: a late message")).isPresent();
  }

  @Test
  void seedReplaysExactly() {
    for (long seed = 0; seed < 10; seed++) {
      assertThat(traceOf(this::general, seed))
          .hasSizeGreaterThan(50)
          .isEqualTo(traceOf(this::general, seed));
      assertThat(traceOf(brief(script), seed))
          .hasSizeGreaterThan(10)
          .isEqualTo(traceOf(brief(script), seed));
    }
  }

  @ParameterizedTest(name = "{0}")
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          grace removed | elseif limiter.graceUntil <= now then | elseif true then
          lease margin reversed | LEASES, now + request.lease, | LEASES, now + request.lease * 0.8,
          returns applied twice | request.seq, request.returned, | request.seq, math.min(r.granted, \
          math.max(r.returned, 2 * request.returned - r.returned)),
          server identity ignored | not (isSameServer() and | not (true and
          """)
  void brokenScriptBreaksTheCap(String fault, String right, String wrong) {
    Optional<Long> seed = firstBreach(general(scriptWith(right, wrong), Recovery.STRICT), "P1");

    assertThat(seed).isPresent();
    System.out.printf("With %s, the cap broke in run %d%n", fault, seed.get() + 1);
  }

  @ParameterizedTest(name = "{0}")
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          a grace that ends without a newcomer | probation = beginProbation() | probation = nil
          a grace that ends before a newcomer's trust | limiter.bornAt + ROLL_CALL) | now)
          a roll that is one short | roll.heard ~= roll.size | roll.heard < roll.size - 1
          units that move unbrought | (request.onProbation and 0 or request.claims) | limiter.limit
          a newcomer that sponsors itself | limiter.epoch and not isOnProbation(record) | limiter.epoch
          """)
  void brokenShortGraceBreaksTheCap(String fault, String right, String wrong) {
    Optional<Long> seed = firstBreach(brief(scriptWith(right, wrong)), "P1");

    assertThat(seed).isPresent();
    System.out.printf("With %s, the cap broke in run %d%n", fault, seed.get() + 1);
  }

  @Test
  void withoutStrictRecoveryTheCapNeedsASurvivorInReach() {
    assertThat(firstBreach(general(script, Recovery.RECKLESS), "P1")).isPresent();
  }

  private String scriptWith(String right, String wrong) {
    assertThat(Lua.SYNC).containsOnlyOnce(right);
    return SimRedis.load(redis, Lua.SYNC.replace(right, wrong));
  }

  private DoubleSummaryStatistics busyRuns(
      String sha, int runs, ToDoubleFunction<BusySimulation> measure) {
    DoubleSummaryStatistics results = new DoubleSummaryStatistics();
    for (long seed = FIRST_SEED; seed < FIRST_SEED + Math.max(10, runs); seed++) {
      try (BusySimulation run = new BusySimulation(seed, redis, sha)) {
        results.accept(measure.applyAsDouble(run));
      } catch (AssertionError e) {
        throw new AssertionError(e.getMessage() + "; replay with -Dsimulation.seed=" + seed, e);
      }
    }
    return results;
  }

  private static void requireNoBreach(Runs runs, int count) throws IOException {
    long grants = 0;
    long calls = 0;
    for (long seed = FIRST_SEED; seed < FIRST_SEED + count; seed++) {
      try (SeededRun run = runs.of(seed, false)) {
        run.run();
        grants += run.grants();
        calls += run.scriptCalls();
      } catch (AssertionError | RuntimeException e) {
        Path file = Path.of("target", "simulation-" + seed + ".txt");
        Files.write(file, traceOf(runs, seed));
        throw new AssertionError(
            String.format(
                "%s; replay with -Dsimulation.seed=%d -Dsimulation.runs=1, or read %s",
                e.getMessage(), seed, file.toAbsolutePath()),
            e);
      }
    }
    System.out.printf("Simulated %d runs: %d grants, %d script calls%n", count, grants, calls);
  }

  private static Optional<Long> firstBreach(Runs runs, String promise) {
    for (long seed = 0; seed < 3000; seed++) {
      try (SeededRun run = runs.of(seed, false)) {
        run.run();
      } catch (AssertionError e) {
        if (e.getMessage().startsWith(promise)) {
          return Optional.of(seed);
        }
      }
    }
    return Optional.empty();
  }

  private static List<String> traceOf(Runs runs, long seed) {
    SeededRun run = runs.of(seed, true);
    try (run) {
      run.run();
    } catch (AssertionError | RuntimeException e) {
      run.trace().add(e.toString());
    }
    return run.trace();
  }

  private interface Runs {
    SeededRun of(long seed, boolean traced);
  }
}
