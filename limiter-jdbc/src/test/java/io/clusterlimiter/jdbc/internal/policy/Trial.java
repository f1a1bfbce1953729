package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.World.millis;

import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;

/**
 * One seeded run: a random fleet meets random faults, and then every pool must be served again,
 * with Redis or for ever without it.
 */
final class Trial {
  /** HikariCP's default connectionTimeout. */
  private static final long STARVED = millis(30_000);

  private record Ending(long at, Runnable action) {}

  final World world;

  private final SplittableRandom random;
  private final List<Ending> endings = new ArrayList<>();
  private final List<String> story = new ArrayList<>();

  Trial(long seed) {
    random = new SplittableRandom(~seed);
    world =
        new World(seed, random.nextInt(8) == 0 ? 1 + random.nextInt(3) : 4 + random.nextInt(17));
    world.slowestConnectMillis = random.nextInt(10) == 0 ? 400 : 40;
    world.redis.up = random.nextInt(4) != 0;
    tell("limit " + world.limit + ", Redis " + (world.redis.up ? "up" : "down"));
    for (int i = random.nextInt(20) == 0 ? 16 : 2 + random.nextInt(4); i > 0; i--) {
      startJvm();
    }
  }

  void run() {
    try {
      for (int faults = 1 + random.nextInt(4); faults > 0; faults--) {
        pass(millis(random.nextInt(3000)));
        fault();
      }
      while (!endings.isEmpty()) {
        pass(Times.TICK);
      }
      pools().forEach(pool -> pool.served = 0);
      while (world.kept() > highestLimit() || !allAreServed()) {
        pass(millis(100));
      }
    } catch (AssertionError e) {
      throw new AssertionError(e.getMessage() + " at " + time() + ", after " + story, e);
    }
  }

  private List<SimPool> pools() {
    return world.jvms.stream().flatMap(jvm -> jvm.pools.stream()).toList();
  }

  private boolean allAreServed() {
    return pools().stream().allMatch(pool -> pool.served > 0);
  }

  private int highestLimit() {
    return world.jvms.stream().mapToInt(jvm -> jvm.limit).max().orElse(0);
  }

  private void pass(long nanos) {
    for (long end = world.now + nanos; world.now < end; ) {
      world.step();
      for (int i = endings.size() - 1; i >= 0; i--) {
        if (endings.get(i).at <= world.now) {
          endings.remove(i).action.run();
        }
      }
    }
    for (SimPool pool : pools()) {
      if (world.now - pool.starvedSince > STARVED) {
        throw new AssertionError("a pool has starved, with " + pool.kept() + " and " + pool.work);
      }
    }
    if (world.now > millis(300_000)) {
      throw new AssertionError("the pools do not shrink to the limit");
    }
  }

  /** Turns are drawn by lot without Redis, so with many more pools a long wait is bound to come. */
  private void startJvm() {
    if (pools().size() > 2 * world.limit) {
      return;
    }
    SimJvm jvm = world.start();
    for (int i = random.nextInt(6) == 0 ? 2 : 1; i > 0; i--) {
      tell("JVM " + jvm.id + " has " + jvm.add(work()).work);
    }
  }

  private SimPool.Work work() {
    boolean migrates = world.limit >= 4 && pools().stream().allMatch(p -> p.work.atOnce() == 1);
    int floor = random.nextInt(4) == 0 ? random.nextInt(6) : 0;
    return switch (random.nextInt(10)) {
      case 0 -> new SimPool.Work(1, 200, 2000, migrates ? 2 : 1, floor, true);
      case 1 -> new SimPool.Work(1 + random.nextInt(3), 100, 500, 1, 0, false);
      case 2, 3 -> new SimPool.Work(1 + random.nextInt(4), 20, 1000, 1, floor, true);
      case 4 -> new SimPool.Work(1 + random.nextInt(10), 600, 100, 1, floor, true);
      default -> new SimPool.Work(1 + random.nextInt(20), 40, random.nextInt(40), 1, floor, true);
    };
  }

  private void fault() {
    SimJvm jvm = world.jvms.get(random.nextInt(world.jvms.size()));
    SimRedis redis = world.redis;
    switch (random.nextInt(11)) {
      case 0 -> once("Redis is gone for good", () -> redis.up = false);
      case 1 -> last("Redis is silent", () -> redis.up = false, () -> redis.up = true);
      case 2 -> last("Redis restarts", () -> redis.up = false, this::restartRedis);
      case 3 ->
          last("JVM " + jvm.id + " is cut off", () -> jvm.cutOff = true, () -> jvm.cutOff = false);
      case 4 ->
          last("JVM " + jvm.id + " freezes", () -> jvm.frozen = true, () -> jvm.frozen = false);
      case 5 ->
          last(
              "JVM " + jvm.id + " has a second primary",
              () -> jvm.redis = world.secondPrimary,
              () -> jvm.redis = redis);
      case 6 -> once("Redis's clock jumps", redis::jumpClock);
      case 7 -> last("the database restarts", world::stopDatabase, () -> world.databaseUp = true);
      case 8 -> once("JVM " + jvm.id + " is replaced", () -> replace(jvm));
      case 9 -> once("a JVM starts", this::startJvm);
      default -> once("the limit changes", this::changeLimit);
    }
  }

  private void restartRedis() {
    world.redis.forget();
    world.redis.up = true;
  }

  private void replace(SimJvm jvm) {
    world.kill(jvm);
    startJvm();
  }

  /** Only where all hear of it. */
  private void changeLimit() {
    if (world.redis.up && endings.isEmpty()) {
      world.limit = 4 + random.nextInt(17);
      tell("to " + world.limit);
      pass(millis(100));
    }
  }

  private void once(String what, Runnable fault) {
    tell(what);
    fault.run();
  }

  private void last(String what, Runnable fault, Runnable ending) {
    int length = 200 + random.nextInt(7000);
    once(what + " for " + length + " ms", fault);
    endings.add(new Ending(world.now + millis(length), ending));
  }

  private void tell(String event) {
    story.add("\n" + time() + ": " + event);
  }

  private String time() {
    return world.now / millis(1) - 60_000 + " ms";
  }
}
