package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Starts bin/cluster-limiter as cron would: no terminal, no locale, and a directory of its own. */
final class Launcher implements AutoCloseable {
  static final Duration PATIENCE = Duration.ofSeconds(120);
  static final Path SCRIPT = Path.of("../bin/cluster-limiter").toAbsolutePath().normalize();

  private final Path directory;
  private final String url;
  private final List<Process> started = new ArrayList<>();

  Launcher(Path directory, String url) {
    this.directory = directory;
    this.url = url;
  }

  Run start(String... arguments) throws IOException {
    List<String> command = new ArrayList<>(List.of(SCRIPT.toString()));
    command.addAll(List.of(arguments));
    return spawn(command);
  }

  /** Runs a shell script, in which $CLI is the launcher. */
  Run shell(String script) throws IOException {
    return spawn(List.of("sh", "-c", script));
  }

  /** Runs a shell script at a terminal, whose keyboard and screen are the run's streams. */
  Run terminal(String script) throws IOException {
    assumeTrue(Files.isExecutable(Path.of("/usr/bin/script")), "needs script(1) for a terminal");
    return spawn(List.of("/usr/bin/script", "-qefc", script, "/dev/null"));
  }

  private Run spawn(List<String> words) throws IOException {
    // The build itself may run at a terminal, or in the background with SIGINT ignored.
    List<String> command = new ArrayList<>(List.of("setsid", "env", "--default-signal"));
    command.addAll(words);
    Path out = Files.createTempFile(directory, "out", "");
    Path err = Files.createTempFile(directory, "err", "");
    ProcessBuilder builder =
        new ProcessBuilder(command)
            .directory(directory.toFile())
            .redirectOutput(out.toFile())
            .redirectError(err.toFile());
    builder.environment().clear();
    builder
        .environment()
        .putAll(
            Map.of(
                "PATH",
                "/usr/bin:/bin",
                "TERM",
                "xterm",
                "JAVA_HOME",
                System.getProperty("java.home"),
                "REDIS_URL",
                url,
                "CLI",
                SCRIPT.toString()));
    Process process = builder.start();
    started.add(process);
    return new Run(process, out, err);
  }

  /** Returns whether a process runs. One that has ended may linger as a zombie. */
  static boolean runs(long pid) {
    try {
      return !Files.readString(Path.of("/proc/" + pid + "/stat")).contains(") Z ");
    } catch (IOException gone) {
      return false;
    }
  }

  @Override
  public void close() {
    for (Process process : started) {
      if (process.isAlive()) {
        process.descendants().forEach(ProcessHandle::destroyForcibly);
        process.destroyForcibly();
      }
    }
  }

  /** One process. Its output is read as one character a byte. */
  record Run(Process process, Path outFile, Path errFile) {
    String out() throws IOException {
      return Files.readString(outFile, ISO_8859_1);
    }

    void awaitOutput(String text) {
      await()
          .atMost(PATIENCE)
          .untilAsserted(() -> assertThat(out()).as(Files.readString(errFile)).contains(text));
    }

    void type(String text) throws IOException {
      process.getOutputStream().write(text.getBytes(ISO_8859_1));
      process.getOutputStream().flush();
    }

    void signal(String name) throws Exception {
      kill(name, process.pid());
    }

    void signalGroup(String name) throws Exception {
      kill(name, -process.pid());
    }

    static void kill(String name, long target) throws Exception {
      Process kill = new ProcessBuilder("sh", "-c", "kill -s " + name + " -- " + target).start();
      assertThat(kill.waitFor()).isZero();
    }

    Result finish() throws Exception {
      assertThat(process.waitFor(PATIENCE.toSeconds(), SECONDS)).as("ended: " + out()).isTrue();
      return new Result(process.exitValue(), out(), Files.readString(errFile, ISO_8859_1));
    }
  }
}
