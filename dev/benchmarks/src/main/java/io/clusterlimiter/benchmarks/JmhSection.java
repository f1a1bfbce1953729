package io.clusterlimiter.benchmarks;

import static io.clusterlimiter.benchmarks.Contender.IDEAL;
import static io.clusterlimiter.benchmarks.Contender.OURS;
import static io.clusterlimiter.benchmarks.Contender.UNFAIR;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.benchmarks.report.Chart;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import io.clusterlimiter.local.LocalLimiter;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import org.openjdk.jmh.profile.GCProfiler;
import org.openjdk.jmh.results.Result;
import org.openjdk.jmh.results.RunResult;
import org.openjdk.jmh.runner.Runner;
import org.openjdk.jmh.runner.options.Options;
import org.openjdk.jmh.runner.options.OptionsBuilder;
import org.openjdk.jmh.runner.options.TimeValue;
import org.openjdk.jmh.runner.options.VerboseMode;

/** Runs {@link OneJvmBenchmark}, in a new JVM for each contender and round. */
final class JmhSection implements Section {
  static final String RATE = "millions-per-second";
  private static final String BYTES = "bytes-per-grant";
  private static final String PERMIT = "permit-bytes";

  record Case(String part, String method, int threads, String title) {}

  static final Case ONE_THREAD = new Case("jmh-one-thread", "roomy", 1, "One thread");
  private static final Case ALL_CORES =
      new Case("jmh-all-cores", "roomy", Runtime.getRuntime().availableProcessors(), "All cores");
  static final Case SATURATED = new Case("jmh-saturated", "saturated", 16, "Saturated");
  private static final List<Case> CASES = List.of(ONE_THREAD, ALL_CORES, SATURATED);

  @Override
  public String name() {
    return "jmh";
  }

  @Override
  public List<Part> parts() {
    return CASES.stream().map(each -> new Part(each.part, run -> measure(each, run))).toList();
  }

  private static void measure(Case which, Run run) throws Exception {
    List<Contender> contenders = new ArrayList<>(run.settings.among(Contender.IN_ONE_JVM));
    if (contenders.isEmpty()) {
      return;
    }
    Figures figures = run.figures(which.part);
    long permitBytes = permitBytes();
    for (int round = 0; round < run.settings.rounds; round++) {
      for (Contender contender : contenders) {
        RunResult result = new Runner(options(which, contender, run.settings)).runSingle();
        Result<?> bytes = result.getSecondaryResults().get("gc.alloc.rate.norm");
        figures.add(contender.toString(), RATE, result.getPrimaryResult().getScore() / 1e6);
        // JMH's own few allocations show as a small fraction of a byte.
        figures.add(
            contender.toString(), BYTES, Math.rint(Objects.requireNonNull(bytes).getScore()));
      }
      figures.add(OURS.toString(), PERMIT, (double) permitBytes);
      Collections.reverse(contenders);
    }
  }

  /** A loop this small compiles and settles much sooner than a workload does. */
  private static Options options(Case which, Contender contender, Settings settings) {
    return new OptionsBuilder()
        .include(OneJvmBenchmark.class.getName() + "." + which.method + "$")
        .param("contender", contender.name())
        .threads(which.threads)
        .forks(1)
        // A small heap that is touched beforehand keeps page faults out of so short a run.
        .jvmArgsAppend("-Xms256m", "-Xmx256m", "-XX:+AlwaysPreTouch")
        .warmupIterations(2)
        .warmupTime(TimeValue.milliseconds(Math.max(1, (long) (settings.warmup * 1000 / 5))))
        .measurementIterations(1)
        .measurementTime(TimeValue.milliseconds(settings.window().toMillis() / 2))
        .addProfiler(GCProfiler.class)
        .shouldFailOnError(true)
        .verbosity(VerboseMode.SILENT)
        .build();
  }

  private static long permitBytes() throws Exception {
    try (Limiter limiter = LocalLimiter.of(1);
        Permit permit = limiter.acquire()) {
      return Heap.sizeOf(permit);
    }
  }

  @Override
  public void report(Report report) {
    Table table = new Table("case", "contender", "million grants/s", "bytes allocated a grant");
    Chart chart =
        new Chart("one-jvm", "Million grants a second in one JVM", "", Chart.Scale.LINEAR);
    for (Case each : CASES) {
      Figures figures = report.figures(each.part);
      for (Contender who : Contender.IN_ONE_JVM) {
        Samples rate = figures.get(who.toString(), RATE);
        if (!rate.isEmpty()) {
          String bytes = figures.get(who.toString(), BYTES).withSpread("");
          table.add(each.title, who.label, rate.withSpread(""), bytes);
          chart.add(each.title, who.label, who.colour, rate);
        }
      }
      addTargets(report, each, figures);
    }
    report.add("One JVM", table, chart);
  }

  private static void addTargets(Report report, Case which, Figures figures) {
    String subject = "One JVM: " + which.title.toLowerCase(Locale.ROOT);
    Samples ours = figures.get(OURS.toString(), RATE);
    Samples fair = figures.get(IDEAL.toString(), RATE);
    if (which.equals(SATURATED)) {
      report.add(
          Target.atLeast(subject, "share of JDK fair's rate", ours.percentOf(fair), 95, "%"));
      return;
    }
    Samples faster = fair.with(figures.get(UNFAIR.toString(), RATE), Math::max);
    report.add(
        Target.atLeast(
            subject, "share of the faster JDK mode's rate", ours.percentOf(faster), 50, "%"));
    Samples beyond =
        figures
            .get(OURS.toString(), BYTES)
            .with(figures.get(OURS.toString(), PERMIT), (a, b) -> a - b);
    report.add(Target.atMost(subject, "allocated beyond the permit", beyond, 0, " B"));
  }
}
