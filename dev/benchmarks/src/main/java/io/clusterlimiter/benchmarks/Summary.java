package io.clusterlimiter.benchmarks;

import static io.clusterlimiter.benchmarks.ArrivalSection.CALM;
import static io.clusterlimiter.benchmarks.ArrivalSection.FLOOD;
import static io.clusterlimiter.benchmarks.ArrivalSection.MIXED;
import static io.clusterlimiter.benchmarks.ArrivalSection.QUEUE;
import static io.clusterlimiter.benchmarks.Network.DELAY;
import static io.clusterlimiter.benchmarks.Network.LOOPBACK;
import static io.clusterlimiter.benchmarks.WorkloadSection.CALLS;
import static io.clusterlimiter.benchmarks.WorkloadSection.P99_WAIT;
import static io.clusterlimiter.benchmarks.WorkloadSection.RATE;

import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.StringJoiner;
import java.util.function.UnaryOperator;

/** The one table of the manual: a few figures from each section. */
final class Summary {
  private static final String OURS = Contender.OURS.toString();
  private static final String IDEAL = Contender.IDEAL.toString();

  /** The peers' rows in the figures, and their labels. */
  private final Map<String, String> peers = new LinkedHashMap<>();

  private final Report report;
  private final Table table =
      new Table("workload", "measure", Contender.OURS.label, "ideal", "peers");

  private String workload = "";
  private Figures figures = new Figures("");

  Summary(Report report) {
    this.report = report;
    for (Contender who : Contender.values()) {
      peers.put(who.toString(), who.label);
    }
    for (HotSpotSection.Pools pools : HotSpotSection.Pools.values()) {
      peers.put(pools.row, pools.label);
    }
    peers.remove(OURS);
    peers.remove(IDEAL);
  }

  Table table() {
    addOpenWorkloads();
    addClosedWorkloads();
    addScale();
    begin("One JVM, one thread", JmhSection.ONE_THREAD.part());
    addRate("million grants a second", JmhSection.RATE);
    begin("One JVM, saturated", JmhSection.SATURATED.part());
    addRate("million grants a second", JmhSection.RATE);
    begin("Memory", MemorySection.WAITERS);
    addOurs("bytes an async waiter", figures.get(MemorySection.REDIS, "bytes"), "");
    return table;
  }

  private void addOpenWorkloads() {
    begin("Moving hot spot", HotSpotSection.PART);
    addRate("queries a second", HotSpotSection.RATE);
    add("quiet pools' p99, ms", HotSpotSection.QUIET_P99, "");
    add("connections opened a second", HotSpotSection.OPENED, "");
    begin(QUEUE.title(), QUEUE.name());
    add("p99 wait, ms", P99_WAIT, "");
    begin(CALM.title(), CALM.name());
    addRate("served a second", RATE);
    add("median refusal, ms", ArrivalSection.REFUSAL, "");
    begin(FLOOD.title(), FLOOD.name());
    addRate("served a second", RATE);
    add("median refusal, ms", ArrivalSection.REFUSAL, "");
    add("script calls a request", ArrivalSection.CALLS, "");
    begin(MIXED.title(), MIXED.name());
    add("share of the member that tries", ArrivalSection.TRYING_SHARE, "%");
  }

  private void addClosedWorkloads() {
    begin(Workload.ROOMY_1, LOOPBACK);
    add("grants a second", RATE, "");
    begin(Workload.BUSY, LOOPBACK);
    begin(Workload.NEAR_CAP, LOOPBACK);
    begin(Workload.SATURATED, LOOPBACK);
    add("p99 wait, ms", P99_WAIT, "");
    begin(Workload.SATURATED, DELAY);
    begin(Workload.MUTEX, LOOPBACK);
    add("longest wait, ms", WorkloadSection.LONGEST_WAIT, "");
    begin(Workload.NOISY, LOOPBACK);
    add("smallest member's share", WorkloadSection.LEAST_SHARE, "%");
    begin(Workload.CROWD, LOOPBACK);
    add("script calls a grant", CALLS, "");
  }

  private void addScale() {
    begin("Crowd of 1,000", ScaleSection.CROWDS);
    addOurs("grants a second", figures.get("1000", ScaleSection.OF_IDEAL), "%");
    addOurs("script calls a grant", figures.get("1000", CALLS), "");
    begin("Cost to Redis", ScaleSection.MEMBERS);
    addOurs("µs a script call, 1,000 waiting", figures.get("live-1000", "cpu-us"), "");
    begin("", ScaleSection.LIMITERS);
    addOurs("µs a second, a quiet member", figures.get("idle", "cpu-us-per-second-each"), "");
    addOurs("bytes a limiter", figures.get("1000", "redis-bytes-each"), "");
  }

  private void begin(Workload which, Network network) {
    begin(which.title() + (network == LOOPBACK ? "" : ", " + network.label), which.part(network));
    if (!which.hold().isZero()) {
      addRate("grants a second", RATE);
    }
  }

  private void begin(String title, String part) {
    workload = title;
    figures = report.figures(part);
  }

  private void add(String label, String measure, String unit) {
    addRow(label, measure, figures.get(IDEAL, measure).brief(unit), samples -> samples, unit);
  }

  /** Shows the others as shares of the ideal. */
  private void addRate(String label, String measure) {
    Samples ideal = figures.get(IDEAL, measure);
    addRow(label, measure, ideal.brief(""), samples -> samples.percentOf(ideal), "%");
  }

  private void addRow(
      String label, String measure, String ideal, UnaryOperator<Samples> shown, String unit) {
    StringJoiner others = new StringJoiner(", ");
    peers.forEach(
        (row, peer) -> {
          Samples samples = shown.apply(figures.get(row, measure));
          if (!samples.isEmpty()) {
            others.add(peer + " " + samples.brief(unit));
          }
        });
    addCells(
        label, shown.apply(figures.get(OURS, measure)).withSpread(unit), ideal, others.toString());
  }

  private void addOurs(String label, Samples samples, String unit) {
    addCells(label, samples.withSpread(unit), "", "");
  }

  private void addCells(String label, String ours, String ideal, String others) {
    table.add(workload, label, ours.isEmpty() ? "not run" : ours, ideal, others);
    workload = "";
  }
}
