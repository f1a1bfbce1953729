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
import java.util.Locale;

/** Connection pools that share a database while the load moves from one to the next. */
final class HotSpotSection implements Section {
  static final String PART = "hot-spot";
  static final String RATE = "rate";
  static final String QUIET_P99 = "p99";
  static final String OPENED = "opened";

  private static final String SUBJECT = "Moving hot spot";

  /** A move takes 3 s, so a window of the default length would not hold even one. */
  private static final int MOVES_PER_SECOND_OF_WINDOW = 2;

  enum Pools {
    OURS(Contender.OURS.label),
    IDEAL("no cap"),
    SPLIT("static split"),
    PGBOUNCER("PgBouncer");

    final String label;

    /** Its row in the figures. */
    final String row = name().toLowerCase(Locale.ROOT);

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
      if (order.contains(Pools.OURS)) {
        // A move is bound by the CPU, so the code that makes it is first given time to compile.
        var unused = underBudget(run, hotSpot, new HotSpot.Round(moves, run.settings.rounds));
      }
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
          figures.add(pools.row, RATE, outcome.queriesPerSecond());
          figures.add(pools.row, QUIET_P99, outcome.quietP99Millis());
          figures.add(pools.row, OPENED, outcome.openedPerSecond());
          figures.add(pools.row, "listed", outcome.mostListed());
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
      Samples rate = figures.get(pools.row, RATE);
      table.add(
          pools.label,
          rate.isEmpty() ? "not run" : rate.withSpread(""),
          shareOfIdeal(figures, pools).withSpread("%"),
          figures.get(pools.row, QUIET_P99).withSpread(" ms"),
          figures.get(pools.row, OPENED).withSpread(""),
          figures.get(pools.row, "listed").withSpread(""));
    }
    report.add("Moving hot spot", table);
    report.add(
        Target.atLeast(SUBJECT, "share of ideal", shareOfIdeal(figures, Pools.OURS), 80, "%"));
    report.add(
        Target.atMost(
            SUBJECT,
            "quiet pools' p99, above the ideal's",
            delayOverIdeal(figures, Pools.OURS),
            50,
            " ms"));
  }

  private static Samples shareOfIdeal(Figures figures, Pools pools) {
    return figures.get(pools.row, RATE).percentOf(figures.get(Pools.IDEAL.row, RATE));
  }

  private static Samples delayOverIdeal(Figures figures, Pools pools) {
    return figures
        .get(pools.row, QUIET_P99)
        .with(figures.get(Pools.IDEAL.row, QUIET_P99), (own, ideal) -> own - ideal);
  }
}
