package io.clusterlimiter.benchmarks;

import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Results;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;

/** The command line. */
@Command(
    name = "bin/benchmark",
    sortOptions = false,
    description = {
      "Measures Cluster Limiter beside its peers. The figures join those of earlier runs in one"
          + " report. Exits with 1 if a cap was broken or a part failed; a missed target is only"
          + " reported.",
      "Put --no-build first to skip the build. JAVA_OPTS goes to the measuring JVM."
    })
public final class Main implements Callable<Integer> {
  private static final String REPORT_ONLY = "report";
  private static final Section KEYS = new KeysSection();
  private static final List<Section> SECTIONS =
      List.of(
          new WorkloadSection(),
          new ArrivalSection(),
          KEYS,
          new HotSpotSection(),
          new JmhSection(),
          new ScaleSection(),
          new MemorySection());

  @Parameters(
      paramLabel = "WHAT",
      description =
          "Sections or parts, listed below, or 'report' to measure nothing. Default: all.")
  private List<String> chosen = new ArrayList<>();

  @Mixin private Settings settings = new Settings();

  @Option(
      names = "--results",
      paramLabel = "DIR",
      description = "Where figures and the report go. Default: dev/benchmarks/target/results.")
  private Path directory = inProject("dev/benchmarks/target/results");

  @Option(
      names = "--docs",
      description =
          "Also put the figures into docs/reference/performance.md; after 'keys' alone, only its table.")
  private boolean docs;

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      description = "Show this help.")
  boolean help;

  private Main() {}

  public static void main(String[] args) {
    System.exit(commandLine().execute(args));
  }

  private static CommandLine commandLine() {
    CommandLine command = new CommandLine(new Main());
    command.getCommandSpec().usageMessage().footer("%n" + choices());
    return command;
  }

  @Override
  public Integer call() throws IOException {
    validate();
    Results fresh = Results.fresh(directory);
    List<String> failures = new ArrayList<>();
    for (Section section : SECTIONS) {
      failures.addAll(measure(section, fresh));
    }
    Report whole = report(Results.load(directory));
    whole.add("Summary", new Summary(whole).table());
    Path page = directory.resolve("report.md");
    whole.write(page);
    if (docs) {
      boolean keysAlone = !chosen.isEmpty() && names(KEYS).toList().containsAll(chosen);
      whole.insertInto(
          inProject("docs/reference/performance.md"),
          title -> !keysAlone || title.equals(KeysSection.TITLE));
    }
    System.out.println((chosen.contains(REPORT_ONLY) ? whole : report(fresh)).summary());
    System.out.println("The whole report is in " + page);
    failures.forEach(System.err::println);
    return failures.isEmpty() ? 0 : 1;
  }

  /** Gives the section servers and threads of its own, so that the next finds none left. */
  private List<String> measure(Section section, Results results) {
    try (Testbed testbed = new Testbed()) {
      Run run = new Run(settings, testbed, results);
      for (Section.Part part : section.parts()) {
        if (chosen.isEmpty() || chosen.contains(section.name()) || chosen.contains(part.name())) {
          long start = System.nanoTime();
          run.measure(part);
          double seconds = (System.nanoTime() - start) / 1e9;
          System.err.printf(Locale.ROOT, "%s took %.0f s%n", part.name(), seconds);
        }
      }
      return run.failures();
    }
  }

  private static Report report(Results results) {
    Report report = new Report(results);
    SECTIONS.forEach(section -> section.report(report));
    return report;
  }

  private void validate() {
    for (String name : chosen) {
      require(
          name.equals(REPORT_ONLY) || SECTIONS.stream().flatMap(Main::names).anyMatch(name::equals),
          "There is no section or part '" + name + "'");
    }
    require(settings.rounds > 0, "--rounds must be at least 1, not " + settings.rounds);
    require(
        settings.seconds >= 0.1 && settings.seconds <= 600,
        "--seconds must be from 0.1 to 600, not " + settings.seconds);
    require(
        settings.warmup >= 0 && settings.warmup <= 600,
        "--warmup must be from 0 to 600, not " + settings.warmup);
    require(
        settings.jdk25 == null || Jdks.is25OrLater(settings.jdk25),
        "--jdk25 must be the home of a JDK 25 or later, not " + settings.jdk25);
  }

  private static void require(boolean condition, String message) {
    if (!condition) {
      throw new ParameterException(commandLine(), message);
    }
  }

  private static Stream<String> names(Section section) {
    return Stream.concat(
        Stream.of(section.name()), section.parts().stream().map(Section.Part::name));
  }

  private static String choices() {
    StringBuilder text = new StringBuilder("Sections and their parts:");
    for (Section section : SECTIONS) {
      List<String> parts = section.parts().stream().map(Section.Part::name).toList();
      text.append("%n  ").append(section.name()).append(": ").append(String.join(" ", parts));
    }
    return text.toString();
  }

  static Path inProject(String path) {
    return Path.of(System.getProperty("benchmark.project", "."), path);
  }
}
