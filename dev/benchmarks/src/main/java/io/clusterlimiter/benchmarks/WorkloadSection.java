package io.clusterlimiter.benchmarks;

import io.clusterlimiter.benchmarks.Trial.Outcome;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Runs the workloads on every contender in turn, round after round. */
final class WorkloadSection implements Section {
  static final String RATE = "grants-per-second";
  static final String P99_WAIT = "p99-wait-ms";
  static final String LONGEST_WAIT = "longest-wait-ms";
  static final String LEAST_SHARE = "least-share-percent";
  static final String MOST_SHARE = "most-share-percent";
  static final String CALLS = "script-calls-per-grant";
  static final String CPU = "redis-cpu-us-per-grant";
  static final String PEAK = "peak-holders";

  /** The code that has been compiled, which is not the same with a hold as without. */
  private final Set<Boolean> warmedWithHold = new HashSet<>();

  /** A contender on a network, and the figures that its outcomes go to. */
  private record Entry(Contender contender, Testbed.Team team, List<Figures> figures) {}

  @Override
  public String name() {
    return "workloads";
  }

  @Override
  public List<Part> parts() {
    return Workload.ALL.stream()
        .map(workload -> new Part(workload.name(), run -> measure(workload, run)))
        .toList();
  }

  @Override
  public void report(Report report) {
    new WorkloadReport(report).addAll();
  }

  private void measure(Workload workload, Run run) throws Exception {
    try (Scope scope = new Scope()) {
      List<Entry> entries = enter(workload, run, scope);
      boolean holds = !workload.hold().isZero();
      if (warmedWithHold.add(holds)) {
        Duration warmup = Settings.duration(run.settings.warmup);
        for (Entry entry : entries) {
          run.trial(entry.contender.label, workload, entry.team, warmup, -1);
        }
      }
      // Without a hold there are no waits to see the end of, and a rate settles sooner.
      Duration window = run.settings.window().dividedBy(holds ? 1 : 2);
      for (int round = 0; round < run.settings.rounds; round++) {
        for (Entry entry : entries) {
          Outcome outcome = run.trial(entry.contender.label, workload, entry.team, window, round);
          entry.figures.forEach(figures -> add(figures, workload, entry.contender, outcome));
        }
        // Nobody should always follow the same contender.
        Collections.reverse(entries);
      }
    }
  }

  private static List<Entry> enter(Workload workload, Run run, Scope scope) throws Exception {
    List<Contender> contenders = run.settings.among(Contender.IN_WORKLOADS);
    if (contenders.isEmpty()) {
      return new ArrayList<>();
    }
    Map<Network, Figures> figures = figures(workload, run);
    List<Entry> entries = new ArrayList<>();
    for (Contender contender : contenders) {
      if (contender == Contender.IDEAL) {
        // It uses no network, so one trial serves both.
        Testbed.Team team = run.testbed.join(contender, Duration.ZERO, workload, scope);
        entries.add(new Entry(contender, team, List.copyOf(figures.values())));
        continue;
      }
      for (Map.Entry<Network, Figures> network : figures.entrySet()) {
        Testbed.Team team = run.testbed.join(contender, network.getKey().oneWay, workload, scope);
        entries.add(new Entry(contender, team, List.of(network.getValue())));
      }
    }
    return entries;
  }

  private static Map<Network, Figures> figures(Workload workload, Run run) throws IOException {
    Map<Network, Figures> figures = new EnumMap<>(Network.class);
    for (Network network : run.settings.networks) {
      figures.put(network, run.figures(workload.part(network)));
    }
    return figures;
  }

  private static void add(
      Figures figures, Workload workload, Contender contender, Outcome outcome) {
    String row = contender.toString();
    double grants = (double) outcome.total();
    figures.add(row, RATE, outcome.rate());
    if (!workload.hold().isZero()) {
      figures.add(row, P99_WAIT, outcome.waits().getValueAtPercentile(99) / 1e6);
      figures.add(row, LONGEST_WAIT, outcome.waits().getMaxValue() / 1e6);
      figures.add(row, LEAST_SHARE, 100.0 * Collections.min(outcome.grants()) / grants);
      figures.add(row, MOST_SHARE, 100.0 * Collections.max(outcome.grants()) / grants);
    }
    if (workload.canExceedLimit()) {
      figures.add(row, PEAK, outcome.peak());
    }
    if (contender == Contender.OURS || contender == Contender.REDISSON) {
      figures.add(row, CALLS, outcome.usage().scriptCalls() / grants);
      figures.add(row, CPU, outcome.usage().cpuMicros() / grants);
    }
  }
}
