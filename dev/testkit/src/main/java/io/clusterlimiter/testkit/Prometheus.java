package io.clusterlimiter.testkit;

import static java.util.stream.Collectors.joining;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.opentest4j.TestAbortedException;

/**
 * The machine's own {@code prometheus}, on loopback, scraping four times a second. A test that
 * starts one where there is none is skipped.
 */
public final class Prometheus implements AutoCloseable {
  private static final String CONFIG =
      """
      global: {scrape_interval: 250ms, evaluation_interval: 250ms}
      rule_files: [rules.yml]
      scrape_configs:
        - job_name: all
          static_configs: [%s]
      """;
  private static final String TARGET = "{targets: ['%s:%d'], labels: {job: '%s'}}";

  private final String address = Ports.LOOPBACK + ":" + Ports.free();
  private final Process process;

  /** Starts one that evaluates the rules, and scrapes each port of loopback as the given job. */
  public static Prometheus start(Path rules, Map<Integer, String> jobsByPort) {
    return new Prometheus(program("prometheus"), rules, jobsByPort);
  }

  /**
   * Runs {@code promtool} and returns what it printed. Throws if it fails; skips if it is absent.
   */
  public static String promtool(String... arguments) {
    return Processes.run(
        Stream.concat(Stream.of(program("promtool")), Stream.of(arguments)).toList());
  }

  private Prometheus(String program, Path rules, Map<Integer, String> jobsByPort) {
    Path directory = Processes.newDirectory("prometheus");
    Path config = directory.resolve("prometheus.yml");
    String targets =
        jobsByPort.entrySet().stream()
            .map(job -> TARGET.formatted(Ports.LOOPBACK, job.getKey(), job.getValue()))
            .collect(joining(", "));
    try {
      Files.copy(rules, directory.resolve("rules.yml"));
      Files.writeString(config, CONFIG.formatted(targets));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    List<String> command =
        List.of(
            program,
            "--config.file=" + config,
            "--storage.tsdb.path=" + directory.resolve("data"),
            "--web.listen-address=" + address);
    process =
        Processes.startServer("Prometheus", command, directory.resolve("log"), "Server is ready");
    SharedServers.announce("Prometheus, a process from " + program);
  }

  /** Returns the address of a call of the HTTP API, such as {@code "query?query=up"}. */
  public URI api(String call) {
    return URI.create("http://" + address + "/api/v1/" + call);
  }

  @Override
  public void close() {
    Processes.kill(process);
  }

  private static String program(String name) {
    return Processes.installed(name)
        .findFirst()
        .orElseThrow(() -> new TestAbortedException("No " + name + " on PATH"))
        .toString();
  }
}
