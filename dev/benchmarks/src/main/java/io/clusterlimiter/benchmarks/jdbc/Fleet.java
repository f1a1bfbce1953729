package io.clusterlimiter.benchmarks.jdbc;

import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.testkit.ChildJvm;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** Six JVMs on a budget of 20, running queries that wait 10 ms. */
final class Fleet implements AutoCloseable {
  static final int BUDGET = 20;

  private static final int SIZE = 6;
  private static final int ROUNDS = 3;
  private static final String IDLE = "budget 0 0";

  private record Count(long queries, long opened) {}

  private final Servers servers;
  private final List<ChildJvm> jvms = new ArrayList<>();

  private Fleet(Servers servers, String name) throws InterruptedException {
    this.servers = servers;
    for (int i = 0; i < SIZE; i++) {
      jvms.add(
          ChildJvm.start(
              Instance.class, servers.redis.url(), name, servers.postgres.jdbcUrl(), "jvm" + i));
    }
    for (String pool : List.of("split", "budget")) {
      tell(i -> pool + " 20 0");
      Thread.sleep(1500);
    }
  }

  /** One JVM has 40 busy threads, and each of the others about a query a second. */
  static String unevenLoad(Servers servers) throws Exception {
    List<Double> ramp = new ArrayList<>();
    List<Double> budget = new ArrayList<>();
    List<Double> split = new ArrayList<>();
    try (Fleet fleet = new Fleet(servers, "uneven")) {
      for (int round = 0; round < ROUNDS; round++) {
        int busy = round;
        // The hardest start: the others hold the whole budget until this very moment.
        fleet.tell(i -> i == busy ? IDLE : "budget 20 0");
        fleet.awaitBackends(
            "application_name LIKE 'jvm%' AND application_name <> 'jvm" + busy + "'", BUDGET);
        long start = System.nanoTime();
        fleet.tell(i -> i == busy ? "budget 40 0" : "budget 1 1000");
        fleet.awaitBackends("application_name = 'jvm" + busy + "'", 18);
        ramp.add(secondsSince(start));
        budget.add(fleet.rateOverFiveSeconds(start));

        fleet.tell(i -> IDLE);
        start = System.nanoTime();
        fleet.tell(i -> i == busy ? "split 40 0" : "split 1 1000");
        split.add(fleet.rateOverFiveSeconds(start));
      }
    }
    Table table = new Table("One busy JVM among five quiet ones", "median (range)");
    table.add("time to hold 18 of the 20", new Samples(ramp).withSpread(" s"));
    table.add("queries a second, budget", new Samples(budget).withSpread(""));
    table.add("queries a second, pools of 3", new Samples(split).withSpread(""));
    table.add("budget / pools of 3", new Samples(budget).over(new Samples(split)).withSpread(""));
    return table.markdown();
  }

  /** All six have the same traffic, from far more than the budget serves to less. */
  static String evenLoad(Servers servers) throws Exception {
    Table table =
        new Table(
            "Threads a JVM, think time", "borrows", "connections opened", "smallest / equal share");
    try (Fleet fleet = new Fleet(servers, "even")) {
      for (int thinkMillis : new int[] {0, 50, 80, 200}) {
        fleet.tell(i -> "budget 20 " + thinkMillis);
        Thread.sleep(3000);
        List<Count> before = fleet.tell(i -> "count");
        Thread.sleep(9000);
        List<Count> after = fleet.tell(i -> "count");
        var queries =
            IntStream.range(0, SIZE)
                .mapToLong(i -> after.get(i).queries - before.get(i).queries)
                .summaryStatistics();
        long opened =
            IntStream.range(0, SIZE)
                .mapToLong(i -> after.get(i).opened - before.get(i).opened)
                .sum();
        table.add(
            "20, " + thinkMillis + " ms",
            Long.toString(queries.getSum()),
            Long.toString(opened),
            Samples.format(queries.getMin() / queries.getAverage()));
      }
    }
    return table.markdown();
  }

  private double rateOverFiveSeconds(long start) throws InterruptedException {
    Thread.sleep((long) Math.max(0, 1000 * (5 - secondsSince(start))));
    return (double) tell(i -> "count").stream().mapToLong(Count::queries).sum()
        / secondsSince(start);
  }

  private void awaitBackends(String condition, int atLeast)
      throws SQLException, InterruptedException {
    long start = System.nanoTime();
    while (servers.backends(condition) < atLeast) {
      if (secondsSince(start) > 30) {
        throw new IllegalStateException("No " + atLeast + " backends where " + condition);
      }
      Thread.sleep(10);
    }
  }

  private List<Count> tell(IntFunction<String> command) {
    IntStream.range(0, SIZE).forEach(i -> jvms.get(i).send(command.apply(i)));
    return jvms.stream()
        .map(jvm -> jvm.readLine().split(" ", -1))
        .map(words -> new Count(Long.parseLong(words[0]), Long.parseLong(words[1])))
        .toList();
  }

  private static double secondsSince(long start) {
    return (System.nanoTime() - start) / 1e9;
  }

  @Override
  public void close() {
    try {
      // A JVM in which a query failed ends here, instead of answering.
      tell(i -> IDLE);
    } finally {
      jvms.forEach(ChildJvm::close);
    }
  }
}
