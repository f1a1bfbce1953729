package io.clusterlimiter.benchmarks;

import java.nio.file.Path;
import java.time.Duration;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** The options that say how to measure. */
final class Settings {
  @Option(
      names = {"-c", "--contenders"},
      split = ",",
      paramLabel = "NAME",
      description = "Any of ${COMPLETION-CANDIDATES}. Default: all.")
  Set<Contender> contenders = EnumSet.allOf(Contender.class);

  @Option(
      names = {"-n", "--networks"},
      split = ",",
      paramLabel = "NAME",
      description = "Any of ${COMPLETION-CANDIDATES}. Default: both.")
  Set<Network> networks = EnumSet.allOf(Network.class);

  @Option(
      names = {"-r", "--rounds"},
      description = "How often each figure is taken. Default: ${DEFAULT-VALUE}.")
  int rounds = 3;

  @Option(
      names = {"-t", "--seconds"},
      description = "The length of a workload's measured window. Default: ${DEFAULT-VALUE}.")
  double seconds = 2;

  @Option(
      names = {"-w", "--warmup"},
      paramLabel = "<seconds>",
      description = "How long a contender runs before it first counts. Default: ${DEFAULT-VALUE}.")
  double warmup = 2;

  @Option(
      names = "--jdk25",
      paramLabel = "DIR",
      description =
          "A JDK 25 or later, for virtual threads. Default: this one, or any in /usr/lib/jvm.")
  @Nullable Path jdk25;

  List<Contender> among(List<Contender> candidates) {
    return candidates.stream().filter(contenders::contains).toList();
  }

  Duration window() {
    return duration(seconds);
  }

  static Duration duration(double seconds) {
    return Duration.ofNanos((long) (seconds * 1e9));
  }
}
