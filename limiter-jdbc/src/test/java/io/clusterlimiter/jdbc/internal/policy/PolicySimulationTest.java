package io.clusterlimiter.jdbc.internal.policy;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.jdbc.internal.policy.SimPool.Work;
import java.util.IntSummaryStatistics;
import java.util.List;
import java.util.function.LongToIntFunction;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.RepetitionInfo;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The real policy, in many pools at once, on a virtual clock. */
class PolicySimulationTest {
  private static final long FIRST_SEED = Long.getLong("simulation.seed", 0);
  private static final int RUNS = Integer.getInteger("simulation.runs", 500);

  @Test
  @Timeout(24 * 3600)
  void noFaultBreachesTheCapOrStarvesAPool() {
    for (long seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
      try {
        new Trial(seed).run();
      } catch (AssertionError | RuntimeException e) {
        throw new AssertionError("-Dsimulation.seed=" + seed + ": " + e.getMessage(), e);
      }
    }
  }

  @ParameterizedTest
  @ValueSource(longs = {17_607, 36_559, 50_568})
  void migrationInACrowdIsNotPassedOverForItsNeighbour(long seed) {
    assertThatCode(new Trial(seed)::run).doesNotThrowAnyException();
  }

  @ParameterizedTest
  @ValueSource(longs = {20_036, 44_784, 58_094, 63_699})
  void poolsOnALimitOfOneFindTheDoorOpen(long seed) {
    assertThatCode(new Trial(seed)::run).doesNotThrowAnyException();
  }

  @Test
  void withoutTheCountAfterTheMarkTheCapIsBreached() {
    assertThatThrownBy(
            () ->
                LongStream.range(0, 20)
                    .mapToObj(Trial::new)
                    .forEach(
                        trial -> {
                          trial.world.countsAfterMark = false;
                          trial.run();
                        }))
        .hasMessageContaining("connections are kept on a limit of");
  }

  private static List<SimPool> busyPools(World world, int count) {
    return Stream.generate(() -> world.start(Work.busy(20))).limit(count).toList();
  }

  private static void assertEven(List<SimPool> pools, int total) {
    IntSummaryStatistics kept = pools.stream().mapToInt(SimPool::kept).summaryStatistics();
    assertThat(kept.getSum()).isEqualTo(total);
    assertThat(kept.getMax() - kept.getMin()).isLessThanOrEqualTo(1);
  }

  private static int connectsIn(World world, long millis) {
    int before = world.connects;
    world.run(millis);
    return world.connects - before;
  }

  /** Starts a pool of up to 60, with as many threads. */
  private static SimPool large(World world, int activeThreads) {
    SimPool pool = world.start(Work.busy(60));
    pool.maximum = 60;
    pool.activeThreads = activeThreads;
    return pool;
  }

  @RepeatedTest(20)
  void poolGrowsEightAtATimeUpToItsMaximum(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 100);
    SimPool pool = large(world, 60);
    pool.maximum = 50;

    assertThat(connectsIn(world, 600)).isEqualTo(50);

    assertThat(pool.mostAtOnce).isEqualTo(SimPool.MOST_AT_ONCE);
    assertThat(connectsIn(world, 5_000)).isZero();
  }

  @RepeatedTest(20)
  void poolGrowsOneAtATimeWithNoRedis(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 60);
    world.redis.up = false;
    SimPool pool = large(world, 60);

    assertThat(world.runUntil(() -> pool.kept() >= 40, 20_000)).isTrue();

    assertThat(pool.mostAtOnce).isOne();
  }

  @RepeatedTest(20)
  void databaseThatFailsInMidGrowthGetsOneConnectAtATime(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 60);
    SimPool pool = large(world, 60);
    assertThat(world.runUntil(() -> pool.mostAtOnce == SimPool.MOST_AT_ONCE, 1_000)).isTrue();

    world.stopDatabase();
    world.run(100);
    pool.mostAtOnce = 0;
    world.run(1_000);
    world.databaseUp = true;
    world.run(900);

    assertThat(pool.kept()).isPositive();
    assertThat(pool.mostAtOnce).isOne();
    assertThat(world.runUntil(() -> pool.mostAtOnce > 1, 1_000)).isTrue();
  }

  @RepeatedTest(20)
  void connectionsFollowTheLoadFromPoolToPool(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 60);
    List<SimPool> pools = Stream.generate(() -> large(world, 1)).limit(6).toList();
    pools.get(0).activeThreads = 60;
    world.run(3_000);

    for (int next = 1; next < pools.size(); next++) {
      pools.get(next - 1).activeThreads = 1;
      pools.get(next).activeThreads = 60;

      world.run(800);
      assertThat(pools.get(next).kept()).isGreaterThanOrEqualTo(50);
      world.run(2_200);
    }
  }

  @RepeatedTest(20)
  void loadThatComesInPulsesKeepsItsConnections(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 60);
    large(world, 60);
    SimPool pulsing = large(world, 0);
    Runnable pulse =
        () -> {
          pulsing.activeThreads = 25;
          world.run(300);
          pulsing.activeThreads = 1;
          world.run(300);
        };
    Stream.generate(() -> pulse).limit(10).forEach(Runnable::run);
    int connects = world.connects;

    Stream.generate(() -> pulse).limit(40).forEach(Runnable::run);

    assertThat(world.connects).isEqualTo(connects);
  }

  @RepeatedTest(20)
  void poolAskedAFewTimesASecondKeepsItsLastConnectionAndAnUnusedOneDoesNot(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    busyPools(world, 1);
    SimPool occasional = world.start(new Work(1, 20, 200, 1, 0, true));
    world.run(8_000);

    assertThat(connectsIn(world, 30_000)).isZero();

    occasional.activeThreads = 0;
    assertThat(world.runUntil(() -> occasional.kept() == 0, 3_000)).isTrue();
  }

  @RepeatedTest(20)
  void outageCostsTheDoorAndCausesNoChurn(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    List<SimPool> pools = busyPools(world, 4);
    world.run(8_000);
    assertEven(pools, 12);
    assertThat(world.readings).as("readings in calm times").isZero();

    world.redis.up = false;
    world.run(5_000);
    assertThat(connectsIn(world, 30_000)).isZero();
    assertEven(pools, 11);

    world.redis.forget();
    world.redis.up = true;
    assertThat(connectsIn(world, 15_000)).isOne();
    assertEven(pools, 12);
  }

  /**
   * Equally rich pools may each give one up, and then race for the door, so a single run varies.
   */
  @Test
  void outageCostsAboutOneConnectForEachPool() {
    LongToIntFunction connects =
        seed -> {
          World world = new World(seed, 12);
          busyPools(world, 4);
          world.run(8_000);
          world.redis.up = false;
          return connectsIn(world, 5_000);
        };

    IntSummaryStatistics runs = LongStream.range(0, 200).mapToInt(connects).summaryStatistics();

    assertThat(runs.getAverage()).isLessThan(5);
    assertThat(runs.getMax()).isLessThanOrEqualTo(20);
  }

  @RepeatedTest(20)
  void newcomersGetInAndGetTheirShareWithNoRedis(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 20);
    world.redis.up = false;
    for (int i = 0; i < 4; i++) {
      SimPool newcomer = world.start(Work.busy(20));
      assertThat(world.runUntil(() -> newcomer.served > 0, 1_000)).isTrue();
      world.run(8_000);
    }

    assertEven(world.jvms.stream().map(jvm -> jvm.pools.get(0)).toList(), 19);
    assertThat(connectsIn(world, 20_000)).isZero();
  }

  @RepeatedTest(20)
  void quietPoolMakesWayForABusyOneWithNoRedis(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    world.redis.up = false;
    SimPool quiet = world.start(new Work(1, 20, 500, 1, 10, true));
    world.run(5_000);
    assertThat(quiet.kept()).isEqualTo(10);

    SimPool busy = world.start(Work.busy(20));

    assertThat(world.runUntil(() -> busy.kept() == 10, 10_000)).isTrue();
  }

  @RepeatedTest(20)
  void cutOffJvmKeepsItsShare(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    List<SimPool> pools = busyPools(world, 3);
    world.run(8_000);

    world.jvms.get(0).cutOff = true;
    world.run(15_000);

    assertThat(connectsIn(world, 30_000)).isZero();
    assertEven(pools, 11);
    world.jvms.get(0).cutOff = false;
    assertThat(connectsIn(world, 15_000)).isOne();
  }

  @RepeatedTest(20)
  void frozenJvmKeepsItsConnectionsAndTheOthersShareTheRest(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    busyPools(world, 1);
    world.start(Work.busy(4));
    world.run(8_000);
    world.jvms.get(0).frozen = true;
    world.run(10_000);

    SimPool newcomer = world.start(Work.busy(20));
    SimPool another = world.start(Work.busy(20));

    assertThat(world.runUntil(() -> newcomer.served > 0 && another.served > 0, 10_000)).isTrue();
    world.run(10_000);
    assertThat(connectsIn(world, 30_000)).as("connects a second").isLessThan(30 * 3);
  }

  @RepeatedTest(3)
  void hundredPoolsOnTwentyTakeTurnsAndRaiseNoStorm(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 20);
    world.redis.up = false;
    List<SimPool> pools = busyPools(world, 100);

    assertThat(connectsIn(world, 30_000)).isLessThan(30 * 60);

    assertThat(pools).allMatch(pool -> pool.served > 0);
    assertThat(world.readings).isLessThan(30 * 60);
  }

  @RepeatedTest(20)
  void pausedBudgetStaysPaused(RepetitionInfo run) {
    World world = new World(run.getCurrentRepetition(), 12);
    busyPools(world, 3);
    world.run(3_000);
    world.limit = 0;
    world.run(100);

    world.redis.up = false;

    world.run(2_000);
    assertThat(connectsIn(world, 20_000)).isZero();
    assertThat(world.kept()).isZero();
  }
}
