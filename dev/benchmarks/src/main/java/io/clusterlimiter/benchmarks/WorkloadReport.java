package io.clusterlimiter.benchmarks;

import static io.clusterlimiter.benchmarks.Contender.IDEAL;
import static io.clusterlimiter.benchmarks.Contender.OURS;
import static io.clusterlimiter.benchmarks.Contender.REDISSON;
import static io.clusterlimiter.benchmarks.Network.DELAY;
import static io.clusterlimiter.benchmarks.Network.LOOPBACK;
import static io.clusterlimiter.benchmarks.WorkloadSection.CALLS;
import static io.clusterlimiter.benchmarks.WorkloadSection.CPU;
import static io.clusterlimiter.benchmarks.WorkloadSection.LEAST_SHARE;
import static io.clusterlimiter.benchmarks.WorkloadSection.LONGEST_WAIT;
import static io.clusterlimiter.benchmarks.WorkloadSection.MOST_SHARE;
import static io.clusterlimiter.benchmarks.WorkloadSection.P99_WAIT;
import static io.clusterlimiter.benchmarks.WorkloadSection.PEAK;
import static io.clusterlimiter.benchmarks.WorkloadSection.RATE;

import io.clusterlimiter.benchmarks.report.Chart;
import io.clusterlimiter.benchmarks.report.Chart.Scale;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;

/** The workloads' tables, charts and targets. */
final class WorkloadReport {
  private final Report report;

  WorkloadReport(Report report) {
    this.report = report;
  }

  void addAll() {
    for (Network network : Network.values()) {
      addTable(network);
    }
    addTargets();
  }

  private void addTargets() {
    keepsTheCap();

    rateOverRedisson(Workload.ROOMY_1, 500);
    rateOverRedisson(Workload.ROOMY_64, 300);

    shareOfIdeal(Workload.BUSY, LOOPBACK, 97);
    shareOfIdeal(Workload.BUSY, DELAY, 97);
    belowRedisson(Workload.BUSY, P99_WAIT, "p99 wait", 100);

    shareOfIdeal(Workload.NEAR_CAP, LOOPBACK, 93);
    shareOfIdeal(Workload.NEAR_CAP, DELAY, 85);

    shareOfIdeal(Workload.SATURATED, LOOPBACK, 97);
    shareOfIdeal(Workload.SATURATED, DELAY, 92);
    belowRedisson(Workload.SATURATED, P99_WAIT, "p99 wait", 10);
    Samples calls = get(Workload.SATURATED, LOOPBACK, OURS, CALLS);
    report.add(Target.atMost(Workload.SATURATED.title(), "script calls a grant", calls, 0.15, ""));

    shareOfIdeal(Workload.MUTEX, LOOPBACK, 93);
    belowRedisson(Workload.MUTEX, LONGEST_WAIT, "longest wait", 20);

    shareOfIdeal(Workload.NOISY, LOOPBACK, 95);
    Samples least = get(Workload.NOISY, LOOPBACK, OURS, LEAST_SHARE);
    Samples most = get(Workload.NOISY, LOOPBACK, OURS, MOST_SHARE);
    report.add(Target.atLeast(Workload.NOISY.title(), "smallest member's share", least, 23, "%"));
    report.add(Target.atMost(Workload.NOISY.title(), "largest member's share", most, 27, "%"));

    shareOfIdeal(Workload.CROWD, LOOPBACK, 95);
    belowRedisson(Workload.CROWD, CPU, "Redis CPU a grant", 20);
  }

  private void keepsTheCap() {
    List<Double> excess = new ArrayList<>();
    for (Workload workload : Workload.ALL) {
      for (Network network : Network.values()) {
        Samples peaks = get(workload, network, OURS, PEAK);
        excess.addAll(peaks.map(peak -> Math.max(0, peak - workload.limit())).values());
      }
    }
    Samples worst = excess.isEmpty() ? Samples.of() : Samples.of(Collections.max(excess));
    report.add(Target.atMost("Any workload", "holders above the limit", worst, 0, ""));
  }

  private void rateOverRedisson(Workload workload, int times) {
    Samples ratio =
        get(workload, LOOPBACK, OURS, RATE).over(get(workload, LOOPBACK, REDISSON, RATE));
    report.add(Target.atLeast(workload.title(), "our rate over Redisson's", ratio, times, "×"));
  }

  private void shareOfIdeal(Workload workload, Network network, int percent) {
    String measure = "share of ideal" + (network == DELAY ? ", " + network.label : "");
    report.add(
        Target.atLeast(workload.title(), measure, ofIdeal(workload, network, OURS), percent, "%"));
  }

  private void belowRedisson(Workload workload, String measure, String label, int times) {
    Samples ratio =
        get(workload, LOOPBACK, REDISSON, measure).over(get(workload, LOOPBACK, OURS, measure));
    report.add(
        Target.atLeast(workload.title(), "Redisson's " + label + " over ours", ratio, times, "×"));
  }

  private void addTable(Network network) {
    Table table =
        new Table(
            "workload",
            "contender",
            "grants/s",
            "share of ideal",
            "p99 wait, ms",
            "longest wait, ms",
            "members' shares",
            "script calls a grant",
            "Redis CPU a grant, µs",
            "peak/limit");
    String where = ", " + network.label;
    Chart rates =
        new Chart("rate-" + network, "Share of the ideal rate" + where, "%", Scale.LINEAR);
    Chart waits = new Chart("wait-" + network, "p99 wait in ms" + where, "", Scale.LOGARITHMIC);
    for (Workload workload : Workload.ALL) {
      for (Contender who : Contender.IN_WORKLOADS) {
        if (!get(workload, network, who, RATE).isEmpty()) {
          addRow(table, workload, network, who);
          rates.add(workload.title(), who.label, who.colour, ofIdeal(workload, network, who));
          waits.add(workload.title(), who.label, who.colour, get(workload, network, who, P99_WAIT));
        }
      }
    }
    report.add("Workloads" + where, table, rates, waits);
  }

  private void addRow(Table table, Workload workload, Network network, Contender who) {
    Samples least = get(workload, network, who, LEAST_SHARE);
    Samples most = get(workload, network, who, MOST_SHARE);
    table.add(
        workload.title(),
        who.label,
        get(workload, network, who, RATE).withSpread(""),
        ofIdeal(workload, network, who).withSpread("%"),
        get(workload, network, who, P99_WAIT).withSpread(""),
        get(workload, network, who, LONGEST_WAIT).withSpread(""),
        least.isEmpty() ? "" : least.brief("") + "–" + most.brief("%"),
        get(workload, network, who, CALLS).brief(""),
        get(workload, network, who, CPU).brief(""),
        peak(get(workload, network, who, PEAK), workload.limit()));
  }

  /** Shows the worst round, since one breach is a breach. */
  private static String peak(Samples peaks, int limit) {
    if (peaks.isEmpty()) {
      return "";
    }
    return (int) peaks.max() + "/" + limit + (peaks.max() > limit ? " **broken**" : "");
  }

  private Samples ofIdeal(Workload workload, Network network, Contender who) {
    return who == IDEAL
        ? Samples.of()
        : get(workload, network, who, RATE).percentOf(get(workload, network, IDEAL, RATE));
  }

  private Samples get(Workload workload, Network network, Contender who, String measure) {
    return report.figures(workload.part(network)).get(who.toString(), measure);
  }
}
