package io.clusterlimiter.benchmarks;

import static io.clusterlimiter.benchmarks.Contender.IDEAL;
import static io.clusterlimiter.benchmarks.Contender.OURS;
import static io.clusterlimiter.benchmarks.Contender.REDISSON;
import static io.clusterlimiter.benchmarks.WorkloadSection.P99_WAIT;
import static io.clusterlimiter.benchmarks.WorkloadSection.RATE;
import static java.util.Collections.nCopies;

import io.clusterlimiter.benchmarks.OpenTrial.Traffic;
import io.clusterlimiter.benchmarks.Testbed.Team;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** Requests that come at random and hold for uneven times, and callers that only try. */
final class ArrivalSection implements Section {
  static final String REFUSAL = "median-refusal-ms";
  static final String CALLS = "script-calls-per-request";
  static final String TRYING_SHARE = "trying-share-percent";

  static final Workload QUEUE = workload("queue", "Queue", nCopies(4, 128));
  static final Workload CALM = workload("calm", "Calm", nCopies(4, 128));
  static final Workload FLOOD = workload("flood", "Flood", nCopies(4, 128));
  static final Workload MIXED = workload("mixed", "Mixed", nCopies(2, 48));

  private static final List<Contender> CONTENDERS = List.of(OURS, IDEAL, REDISSON);
  private static final Duration ONE_WAY = Duration.ofNanos(500_000);
  private static final Duration BETWEEN_TRIES = Duration.ofMillis(5);

  /** One trial, whose figures go to the contender's row. */
  private interface Step {
    void take(Contender who, Team team, Duration window, long seed, Figures figures)
        throws Exception;
  }

  private record Entry(Contender who, Team team) {}

  private static Workload workload(String name, String title, List<Integer> threads) {
    return new Workload(name, title, 32, threads, Duration.ofMillis(10), 1, Duration.ZERO);
  }

  @Override
  public String name() {
    return "arrivals";
  }

  @Override
  public List<Part> parts() {
    return List.of(
        // The longest waits come in a few bursts, so their p99 needs a long window.
        open(new Traffic(QUEUE, 0.8, true), 4),
        open(new Traffic(CALM, 0.8, false), 2),
        open(new Traffic(FLOOD, 3, false), 1),
        new Part(MIXED.name(), run -> measure(MIXED, 1, mixed(run), run)));
  }

  private static Part open(Traffic traffic, int windows) {
    Workload workload = traffic.workload();
    return new Part(workload.name(), run -> measure(workload, windows, open(traffic, run), run));
  }

  private static Step open(Traffic traffic, Run run) {
    return (who, team, window, seed, figures) -> {
      OpenTrial.Outcome outcome = new OpenTrial(traffic, window).run(team, seed);
      Workload workload = traffic.workload();
      run.checkCap(who.label + " in " + workload.name(), outcome.peak(), workload.limit());
      String row = who.toString();
      figures.add(row, RATE, outcome.served() * 1e9 / window.toNanos());
      figures.add(row, CALLS, outcome.usage().scriptCalls() / outcome.requests());
      if (traffic.waits()) {
        figures.add(row, P99_WAIT, outcome.waits().getValueAtPercentile(99) / 1e6);
      } else {
        figures.add(row, REFUSAL, outcome.refusals().getValueAtPercentile(50) / 1e6);
      }
    };
  }

  private static Step mixed(Run run) {
    return (who, team, window, seed, figures) -> {
      List<Member> members = List.of(team.members().get(0), onlyTrying(team.members().get(1)));
      Trial.Outcome outcome =
          run.trial(who.label, MIXED, new Team(members, team.server()), window, seed);
      figures.add(who.toString(), RATE, outcome.rate());
      figures.add(who.toString(), TRYING_SHARE, 100.0 * outcome.grants().get(1) / outcome.total());
    };
  }

  private static Member onlyTrying(Member member) {
    return () -> {
      AutoCloseable permit;
      do {
        Trial.pause(BETWEEN_TRIES.toNanos());
        permit = member.tryAcquire();
      } while (permit == null);
      return permit;
    };
  }

  private static void measure(Workload workload, int windows, Step step, Run run) throws Exception {
    List<Contender> contenders = run.settings.among(CONTENDERS);
    if (contenders.isEmpty()) {
      return;
    }
    Figures figures = run.figures(workload.name());
    try (Scope scope = new Scope()) {
      List<Entry> entries = new ArrayList<>();
      for (Contender who : contenders) {
        Team team = run.testbed.join(who, ONE_WAY, workload, scope);
        entries.add(new Entry(who, team));
        Duration warmup = Settings.duration(run.settings.warmup * (who == IDEAL ? 1 : windows));
        step.take(who, team, warmup, -1, new Figures("warm-up"));
      }
      Duration window = run.settings.window().multipliedBy(windows);
      for (int round = 0; round < run.settings.rounds; round++) {
        for (Entry entry : entries) {
          step.take(entry.who, entry.team, window, round, figures);
        }
        Collections.reverse(entries);
      }
    }
  }

  @Override
  public void report(Report report) {
    Table table =
        new Table(
            "workload",
            "contender",
            "served a second",
            "p99 wait, ms",
            "median refusal, ms",
            "script calls a request",
            "share of the member that tries");
    for (Workload workload : List.of(QUEUE, CALM, FLOOD, MIXED)) {
      Figures figures = report.figures(workload.name());
      for (Contender who : CONTENDERS) {
        String row = who.toString();
        if (!figures.get(row, RATE).isEmpty()) {
          table.add(
              workload.title(),
              who.label,
              figures.get(row, RATE).withSpread(""),
              figures.get(row, P99_WAIT).withSpread(""),
              figures.get(row, REFUSAL).withSpread(""),
              figures.get(row, CALLS).brief(""),
              figures.get(row, TRYING_SHARE).withSpread("%"));
        }
      }
    }
    report.add("Random arrivals", table);
    addTargets(report);
  }

  private static void addTargets(Report report) {
    Samples later =
        get(report, QUEUE, OURS, P99_WAIT)
            .with(get(report, QUEUE, IDEAL, P99_WAIT), (ours, ideal) -> ours - ideal);
    report.add(Target.atMost(QUEUE.title(), "p99 wait above the ideal's", later, 3, " ms"));
    report.add(Target.atLeast(CALM.title(), "share of ideal", ofIdeal(report, CALM), 97, "%"));
    report.add(Target.atLeast(FLOOD.title(), "share of ideal", ofIdeal(report, FLOOD), 95, "%"));
    Samples refusal = get(report, FLOOD, OURS, REFUSAL);
    report.add(Target.atMost(FLOOD.title(), "median refusal", refusal, 0.05, " ms"));
    Samples calls = get(report, FLOOD, OURS, CALLS);
    report.add(Target.atMost(FLOOD.title(), "script calls a request", calls, 0.05, ""));
    Samples share = get(report, MIXED, OURS, TRYING_SHARE);
    report.add(Target.atLeast(MIXED.title(), "share of the member that tries", share, 35, "%"));
  }

  private static Samples ofIdeal(Report report, Workload workload) {
    return get(report, workload, OURS, RATE).percentOf(get(report, workload, IDEAL, RATE));
  }

  private static Samples get(Report report, Workload workload, Contender who, String measure) {
    return report.figures(workload.name()).get(who.toString(), measure);
  }
}
