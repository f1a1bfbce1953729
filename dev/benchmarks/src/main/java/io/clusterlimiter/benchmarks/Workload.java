package io.clusterlimiter.benchmarks;

import static java.util.Collections.nCopies;

import java.time.Duration;
import java.util.List;
import java.util.random.RandomGenerator;

/**
 * Threads that each acquire, hold, release and think, over and over.
 *
 * @param threads how many threads each member has
 * @param hold the mean of a log-normal distribution
 * @param sigma that distribution's; with 0 the hold is fixed
 * @param meanThink the mean of an exponential distribution
 */
record Workload(
    String name,
    String title,
    int limit,
    List<Integer> threads,
    Duration hold,
    double sigma,
    Duration meanThink) {
  static final Workload ROOMY_1 = of("roomy-1", "Roomy, 1 × 1", 1000, List.of(1), 0, 0);
  static final Workload ROOMY_64 = of("roomy-64", "Roomy, 4 × 16", 1000, nCopies(4, 16), 0, 0);
  static final Workload BUSY = of("busy", "Busy", 64, nCopies(4, 16), 2, 4);
  static final Workload NEAR_CAP = of("near-cap", "Near the cap", 24, nCopies(4, 16), 2, 4);
  static final Workload SATURATED = of("saturated", "Saturated", 8, nCopies(4, 16), 2, 0);
  static final Workload MUTEX = of("mutex", "Mutex", 1, nCopies(4, 4), 1, 0);
  static final Workload NOISY = of("noisy", "Noisy neighbour", 12, List.of(200, 4, 4, 4), 2, 0);
  static final Workload CROWD = of("crowd", "Crowd", 8, nCopies(40, 4), 2, 0);

  static final List<Workload> ALL =
      List.of(ROOMY_1, ROOMY_64, BUSY, NEAR_CAP, SATURATED, MUTEX, NOISY, CROWD);

  static Workload of(
      String name,
      String title,
      int limit,
      List<Integer> threads,
      int holdMillis,
      int thinkMillis) {
    return new Workload(
        name,
        title,
        limit,
        threads,
        Duration.ofMillis(holdMillis),
        0,
        Duration.ofMillis(thinkMillis));
  }

  /** Returns this workload with so many members, each like its first. */
  Workload withMembers(int count) {
    List<Integer> each = nCopies(count, threads.get(0));
    return new Workload(name + "-" + count, title, limit, each, hold, sigma, meanThink);
  }

  /** Returns one hold, in nanoseconds. */
  long drawHold(RandomGenerator random) {
    return (long) (hold.toNanos() * Math.exp(sigma * random.nextGaussian() - sigma * sigma / 2));
  }

  /** Returns whether there are threads enough to break the cap, which makes it worth checking. */
  boolean canExceedLimit() {
    return threads.stream().mapToInt(Integer::intValue).sum() > limit;
  }

  /** Returns the name under which the figures for a network are kept. */
  String part(Network network) {
    return name + "-" + network;
  }
}
