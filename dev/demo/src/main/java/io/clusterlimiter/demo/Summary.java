package io.clusterlimiter.demo;

import java.util.List;
import java.util.function.Consumer;

/** The closing table and the verdict. */
final class Summary {
  private static final String ROW = "%-14s %6s %5s %8s %8s %7s %8s";

  private Summary() {}

  /** Returns the exit code: 0 if the run has no fault, otherwise 1. */
  static int print(Ledger ledger, Consumer<String> out) {
    out.accept("");
    out.accept(
        String.format(ROW, "scene", "limit", "peak", "listed", "queries", "failed", "refused"));
    for (Scene scene : ledger.scenes()) {
      out.accept(
          String.format(
              ROW,
              scene.title,
              scene.hasLimit() ? scene.limit : "none",
              scene.peak,
              scene.listedPeak,
              scene.queries,
              scene.failures.size(),
              scene.refusals.size()));
    }
    out.accept("");
    out.accept(
        "peak:    most connections in pg_stat_activity together for "
            + Ledger.EXIT_LAG.toMillis()
            + " ms");
    out.accept("listed:  most at one moment, which can count a backend that is still exiting");
    out.accept("refused: connections that PostgreSQL turned away with \"too many clients\"");
    out.accept("");

    List<String> faults = ledger.faults();
    if (faults.isEmpty()) {
      out.accept("The cap held. Under the budget no connection was refused and no query failed.");
      return 0;
    }
    faults.forEach(fault -> out.accept("FAILED. " + fault));
    return 1;
  }
}
