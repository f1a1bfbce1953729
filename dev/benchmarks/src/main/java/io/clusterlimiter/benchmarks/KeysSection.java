package io.clusterlimiter.benchmarks;

import static io.clusterlimiter.benchmarks.Contender.OURS;
import static io.clusterlimiter.benchmarks.Contender.REDISSON;
import static io.clusterlimiter.benchmarks.WorkloadSection.CALLS;
import static io.clusterlimiter.benchmarks.WorkloadSection.CPU;
import static io.clusterlimiter.benchmarks.WorkloadSection.RATE;
import static java.util.Collections.nCopies;

import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** One limiter with a cap for each key, beside one Redisson semaphore for each key. */
final class KeysSection implements Section {
  /** Its table's title. The manual has it apart from the summary. */
  static final String TITLE = "Keys";

  /** Never reached, since Redisson's semaphores have no cap in common. */
  private static final int WHOLE = 1000;

  record Case(Workload workload, int keys, int perKey) {}

  private static final List<Case> CASES =
      List.of(
          new Case(Workload.of("hot-keys", "Hot keys", WHOLE, nCopies(4, 16), 2, 0), 4, 2),
          seldomUsed("rare-keys-64", "Rare keys, 4 × 16", nCopies(4, 16)),
          seldomUsed("rare-keys-1", "Rare keys, 1 × 1", List.of(1)));

  private static Case seldomUsed(String name, String title, List<Integer> threads) {
    return new Case(Workload.of(name, title, WHOLE, threads, 0, 0), 100_000, 5);
  }

  @Override
  public String name() {
    return "keys";
  }

  @Override
  public List<Part> parts() {
    return CASES.stream()
        .map(which -> new Part(which.workload.name(), run -> measure(which, run)))
        .toList();
  }

  private static void measure(Case which, Run run) throws Exception {
    List<Contender> contenders = run.settings.among(List.of(OURS, REDISSON));
    if (contenders.isEmpty()) {
      return;
    }
    Figures figures = run.figures(which.workload.name());
    try (Scope scope = new Scope()) {
      List<KeyedTeam> teams = new ArrayList<>();
      contenders.forEach(who -> teams.add(new KeyedTeam(who, which, run.testbed, scope)));
      for (KeyedTeam team : teams) {
        var unused = trial(which, team, Settings.duration(run.settings.warmup), run);
      }
      for (int round = 0; round < run.settings.rounds; round++) {
        for (KeyedTeam team : teams) {
          Trial.Outcome outcome = trial(which, team, run.settings.window(), run);
          String row = team.contender.toString();
          figures.add(row, RATE, outcome.rate());
          figures.add(row, CALLS, outcome.usage().scriptCalls() / (double) outcome.total());
          figures.add(row, CPU, outcome.usage().cpuMicros() / (double) outcome.total());
        }
        Collections.reverse(teams);
      }
    }
  }

  private static Trial.Outcome trial(Case which, KeyedTeam team, Duration window, Run run)
      throws Exception {
    String who = team.contender.label;
    Trial.Outcome outcome = run.trial(who, which.workload, team.team, window, 0);
    run.checkCap(who + " on a key in " + which.workload.name(), team.peak(), which.perKey);
    return outcome;
  }

  @Override
  public void report(Report report) {
    Table table =
        new Table(
            "workload",
            "our rate over Redisson's",
            "grants a second",
            "script calls a grant",
            "Redis CPU a grant, µs");
    List<String> conditions = new ArrayList<>();
    for (Case which : CASES) {
      Figures figures = report.figures(which.workload.name());
      Samples ratio =
          figures.get(OURS.toString(), RATE).over(figures.get(REDISSON.toString(), RATE));
      String title = which.workload.title();
      if (!figures.isEmpty()) {
        table.add(
            title,
            ratio.withSpread("×"),
            both(figures, RATE),
            both(figures, CALLS),
            both(figures, CPU));
        conditions.add(figures.conditions());
      }
      report.add(Target.atLeast(title, "rate over Redisson's", ratio, 1, "×"));
    }
    report.add(TITLE, table, conditions);
  }

  private static String both(Figures figures, String measure) {
    String ours = figures.get(OURS.toString(), measure).brief("");
    String theirs = figures.get(REDISSON.toString(), measure).brief("");
    return theirs.isEmpty() ? ours : (ours + " (Redisson " + theirs + ")").strip();
  }
}
