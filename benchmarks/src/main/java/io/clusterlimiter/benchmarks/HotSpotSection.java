package io.clusterlimiter.benchmarks;

import io.clusterlimiter.benchmarks.jdbc.HotSpot;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.PgBouncer;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.List;

/** Connection pools that share a database while the load moves from one to the next. */
final class HotSpotSection implements Section {
  private static final String PART = "hot-spot";
  private static final String SUBJECT = "moving hot spot";

  /** A move takes 3 s, so a window of the default length would not hold even one. */
  private static final int MOVES_PER_SECOND_OF_WINDOW = 2;

  private enum Pools {
    OURS(Contender.OURS.label),
    IDEAL("no cap"),
    SPLIT("static split"),
    PGBOUNCER("PgBouncer");

    final String label;

    Pools(String label) {
      this.label = label;
    }

    /** The last two have no name on the command line, so naming any contenders leaves them out. */
    boolean isChosen(Settings settings) {
      boolean all = settings.contenders.equals(EnumSet.allOf(Contender.class));
      return switch (this) {
        case OURS -> settings.contenders.contains(Contender.OURS);
        case IDEAL -> settings.contenders.contains(Contender.IDEAL);
        case SPLIT -> all;
        case PGBOUNCER -> all && PgBouncer.isInstalled();
      };
    }
  }

  @Override
  public String name() {
    return "pools";
  }

  @Override
  public List<Part> parts() {
    return List.of(new Part(PART, HotSpotSection::measure));
  }

  private static void measure(Run run) throws Exception {
    List<Pools> order = new ArrayList<>(List.of(Pools.values()));
    order.removeIf(pools -> !pools.isChosen(run.settings));
    if (order.isEmpty()) {
      return;
    }
    Figures figures = run.figures(PART);
    int moves = (int) Math.ceil(MOVES_PER_SECOND_OF_WINDOW * run.settings.seconds);
    try (HotSpot hotSpot = new HotSpot()) {
      for (int seed = 0; seed < run.settings.rounds; seed++) {
        HotSpot.Round round = new HotSpot.Round(moves, seed);
        for (Pools pools : order) {
          HotSpot.Outcome outcome =
              switch (pools) {
                case OURS -> underBudget(run, hotSpot, round);
                case IDEAL -> hotSpot.uncapped(round);
                case SPLIT -> hotSpot.split(round);
                case PGBOUNCER -> hotSpot.behindPgBouncer(round);
              };
          figures.add(pools.name(), "rate", outcome.queriesPerSecond());
          figures.add(pools.name(), "p99", outcome.quietP99Millis());
          figures.add(pools.name(), "opened", outcome.openedPerSecond());
          figures.add(pools.name(), "listed", outcome.mostListed());
        }
        Collections.rotate(order, 1);
      }
    }
  }

  private static HotSpot.Outcome underBudget(Run run, HotSpot hotSpot, HotSpot.Round round)
      throws Exception {
    String name = PART + "-" + round.seed();
    String url = run.testbed.redis().url();
    try (Scope scope = new Scope()) {
      HotSpot.Outcome outcome =
          hotSpot.underBudget(
              () -> run.testbed.connect(RedisLimiter.builder(name, HotSpot.LIMIT), url, scope),
              round);
      run.checkCap(Pools.OURS.label + " in " + PART, outcome.mostOpen(), HotSpot.LIMIT);
      return outcome;
    }
  }

  @Override
  public void report(Report report) {
    Figures figures = report.figures(PART);
    Table table =
        new Table(
            "pools",
            "queries a second",
            "of the ideal",
            "quiet pools' p99",
            "connections opened a second",
            "most on the server");
    for (Pools pools : figures.isEmpty() ? List.<Pools>of() : List.of(Pools.values())) {
      Samples rate = figures.get(pools.name(), "rate");
      table.add(
          pools.label,
          rate.isEmpty() ? "not run" : rate.withSpread(""),
          shareOfIdeal(figures, pools).withSpread("%"),
          figures.get(pools.name(), "p99").withSpread(" ms"),
          figures.get(pools.name(), "opened").withSpread(""),
          figures.get(pools.name(), "listed").withSpread(""));
    }
    report.add("Moving hot spot", table);
    report.add(
        Target.atLeast(
            SUBJECT, "queries, of the ideal", shareOfIdeal(figures, Pools.OURS), 80, "%"));
    report.add(
        Target.atMost(
            SUBJECT,
            "quiet pools' p99, above the ideal's",
            delayOverIdeal(figures, Pools.OURS),
            50,
            " ms"));
  }

  private static Samples shareOfIdeal(Figures figures, Pools pools) {
    return figures.get(pools.name(), "rate").percentOf(figures.get(Pools.IDEAL.name(), "rate"));
  }

  private static Samples delayOverIdeal(Figures figures, Pools pools) {
    return figures
        .get(pools.name(), "p99")
        .with(figures.get(Pools.IDEAL.name(), "p99"), (own, ideal) -> own - ideal);
  }
}
