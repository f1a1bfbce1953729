package io.clusterlimiter.benchmarks;

import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Results;
import io.clusterlimiter.benchmarks.report.Samples;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.LocalDate;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;

/** One invocation: its settings, the figures it takes, and what went wrong. */
final class Run {
  final Settings settings;
  final Testbed testbed;

  private final Results results;
  private final Map<String, Figures> unsaved = new LinkedHashMap<>();
  private final List<String> failures = new ArrayList<>();

  Run(Settings settings, Testbed testbed, Results results) {
    this.settings = settings;
    this.testbed = testbed;
    this.results = results;
  }

  /** Measures a part and saves it. If it fails, the other parts still get their turn. */
  void measure(Section.Part part) {
    try {
      part.measurement().take(this);
      for (Map.Entry<String, Figures> entry : unsaved.entrySet()) {
        if (!entry.getValue().isEmpty()) {
          results.save(entry.getKey(), entry.getValue());
        }
      }
    } catch (Exception e) {
      failures.add(part.name() + " failed: " + e);
      System.getLogger(Run.class.getName()).log(System.Logger.Level.ERROR, part.name(), e);
    } finally {
      unsaved.clear();
    }
  }

  /** Returns empty figures that take the place of any earlier ones of this name. */
  Figures figures(String name) throws IOException {
    results.discard(name);
    Figures figures = new Figures(conditions());
    unsaved.put(name, figures);
    return figures;
  }

  /** Runs a workload once and checks the cap. */
  Trial.Outcome trial(String who, Workload workload, Testbed.Team team, Duration window, long seed)
      throws Exception {
    Trial.Outcome outcome = Trial.run(workload, team.members(), window, team.server(), seed);
    checkCap(who + " in " + workload.name(), outcome.peak(), workload.limit());
    return outcome;
  }

  /** Fails the run if the witness saw more holders than the limit. */
  void checkCap(String what, int peak, int limit) {
    if (peak > limit) {
      failures.add(what + " broke the cap: " + peak + " holders at a limit of " + limit);
    }
  }

  List<String> failures() {
    return failures.stream().distinct().toList();
  }

  private String conditions() throws IOException {
    return String.format(
        Locale.ROOT,
        "%s: %d cores of %s, %s, JDK %s, Redis %s; %d rounds of %s s",
        LocalDate.now(ZoneOffset.UTC),
        Runtime.getRuntime().availableProcessors(),
        processor(),
        System.getProperty("os.name"),
        System.getProperty("java.version"),
        testbed.redis().version(),
        settings.rounds,
        Samples.format(settings.seconds));
  }

  private static String processor() throws IOException {
    Path info = Path.of("/proc/cpuinfo");
    List<String> lines = Files.exists(info) ? Files.readAllLines(info) : List.of();
    return lines.stream()
        .filter(line -> line.startsWith("model name"))
        .map(line -> line.substring(line.indexOf(':') + 1).strip())
        .findFirst()
        .orElse(System.getProperty("os.arch"));
  }
}
