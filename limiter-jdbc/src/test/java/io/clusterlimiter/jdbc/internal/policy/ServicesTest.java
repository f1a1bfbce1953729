package io.clusterlimiter.jdbc.internal.policy;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.jdbc.internal.policy.SimPool.Work;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.stream.Stream;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.RepetitionInfo;

/** How pools keep to their services' terms by the database's list alone, on a virtual clock. */
class ServicesTest {
  private static final int NONE = Integer.MAX_VALUE;
  private static final int CHECKOUT = 1023;
  private static final int REPORTS = 2;
  private static final int MAIL = 3;

  private static World withoutRedis(RepetitionInfo run, int limit, Map<Integer, Claim> terms) {
    World world = new World(run.getCurrentRepetition(), limit);
    world.redis.up = false;
    world.claims = terms;
    return world;
  }

  private static List<SimPool> busy(World world, int service, int jvms) {
    return Stream.generate(() -> world.startOf(service).add(Work.busy(20))).limit(jvms).toList();
  }

  private static void assertAtRest(World world) {
    int connects = world.connects;
    world.run(10_000);
    assertThat(world.connects).isEqualTo(connects);
  }

  @RepeatedTest(10)
  void servicesShareByWeightAndTheirPoolsEqually(RepetitionInfo run) {
    World world = withoutRedis(run, 25, Map.of(CHECKOUT, new Claim(3, 0, NONE)));
    List<SimPool> reports = busy(world, REPORTS, 3);
    world.run(10_000);
    assertThat(world.kept()).isEqualTo(24);

    busy(world, CHECKOUT, 1);
    world.run(25_000);

    assertThat(world.keptBy(CHECKOUT)).isEqualTo(18);
    assertThat(reports).allMatch(pool -> pool.kept() == 2);
    assertAtRest(world);
  }

  @RepeatedTest(10)
  void ceilingCostsItsOwnDoorAndLeavesTheRestToOthers(RepetitionInfo run) {
    World world = withoutRedis(run, 20, Map.of(REPORTS, new Claim(9, 0, 7)));
    List<SimPool> reports = busy(world, REPORTS, 3);
    busy(world, MAIL, 1);

    world.run(15_000);

    assertThat(reports).allMatch(pool -> pool.kept() == 2);
    assertThat(world.keptBy(MAIL)).isEqualTo(13);
    assertAtRest(world);
  }

  @RepeatedTest(10)
  void reserveStaysFreeWhileOthersNeverReturnTheirs(RepetitionInfo run) {
    World world = withoutRedis(run, 20, Map.of(CHECKOUT, new Claim(1, 8, NONE)));
    world.startOf(REPORTS).add(new Work(20, 10_000_000, 0, 1, 0, true));
    world.run(15_000);
    assertThat(world.kept()).isEqualTo(12);

    busy(world, CHECKOUT, 2);

    assertThat(world.runUntil(() -> world.keptBy(CHECKOUT) == 8, 3_000)).isTrue();
  }

  @RepeatedTest(10)
  void reserveOutweighsAnotherServicesWeight(RepetitionInfo run) {
    World world =
        withoutRedis(
            run, 20, Map.of(CHECKOUT, new Claim(1, 12, NONE), REPORTS, new Claim(9, 0, NONE)));
    busy(world, CHECKOUT, 2);
    world.run(10_000);
    busy(world, REPORTS, 2);

    world.run(15_000);

    assertThat(world.keptBy(CHECKOUT)).isEqualTo(12);
    assertThat(world.keptBy(REPORTS)).isEqualTo(7);
    assertAtRest(world);
  }

  /** The world checks each ceiling whenever a connection is kept. */
  @RepeatedTest(60)
  void noTermsOrCrashesBreachACeilingOrStarveAPool(RepetitionInfo run) {
    SplittableRandom random = new SplittableRandom(run.getCurrentRepetition());
    int limit = random.nextInt(8, 25);
    Claim checkout = new Claim(random.nextInt(1, 9), random.nextInt(limit / 2), NONE);
    Claim reports = new Claim(random.nextInt(1, 9), 0, random.nextInt(2, limit));
    World world = withoutRedis(run, limit, Map.of(CHECKOUT, checkout, REPORTS, reports));
    for (int round = 0; round < 3; round++) {
      List.of(CHECKOUT, REPORTS, MAIL).forEach(service -> busy(world, service, 1));
      world.run(random.nextInt(4_000));
      world.kill(world.jvms.get(random.nextInt(world.jvms.size())));
    }

    List<SimPool> pools = world.jvms.stream().map(jvm -> jvm.pools.get(0)).toList();
    pools.forEach(pool -> pool.served = 0);

    assertThat(world.runUntil(() -> pools.stream().allMatch(p -> p.served > 0), 30_000)).isTrue();
  }
}
