package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.opentest4j.TestAbortedException;

/** Starts and signals processes, and sees to it that none outlives this JVM. */
final class Processes {
  static final boolean WINDOWS = File.separatorChar == '\\';

  // No hook runs when a JVM gets SIGKILL, but its pipes close. This shell keeps the last line that
  // it was sent, and runs it when its input ends.
  private static final String REAPER_SCRIPT =
      """
      trap '' INT HUP TERM
      while read -r line; do last=$line; done
      eval "$last"
      rm -rf "$1" || { sleep 1; rm -rf "$1"; }
      """;

  private static final Path SCRATCH = createScratch();
  private static final @Nullable Process REAPER = WINDOWS ? null : startReaper();
  private static final Map<ProcessHandle, String> FINAL_SIGNALS = new HashMap<>();

  private Processes() {}

  /** A new directory that is deleted when this JVM ends. */
  static Path newDirectory(String prefix) {
    try {
      return Files.createTempDirectory(SCRATCH, prefix);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** The programs of this name on PATH, and in /usr/sbin, which Debian has on root's PATH only. */
  static Stream<Path> installed(String program) {
    String path = System.getenv().getOrDefault("PATH", "") + File.pathSeparator + "/usr/sbin";
    return Stream.of(path.split(File.pathSeparator))
        .filter(directory -> !directory.isEmpty())
        .map(directory -> Path.of(directory, program))
        .filter(Files::isExecutable);
  }

  /** Starts a server and waits until it has logged a text. */
  static Process startServer(String name, List<String> command, Path log, String ready) {
    Process process =
        start(new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(log.toFile()));
    Wait.until(
        name + " is ready",
        () -> {
          boolean alive = process.isAlive();
          String output = read(log);
          if (!alive) {
            throw new IllegalStateException(name + " did not start: " + output);
          }
          return output.contains(ready);
        });
    return process;
  }

  private static String read(Path file) {
    try {
      return new String(Files.readAllBytes(file), UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static Process start(ProcessBuilder builder) {
    try {
      Process process = builder.start();
      endWithThisJvm(process.toHandle(), "KILL");
      return process;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void endWithThisJvm(ProcessHandle process, String signal) {
    if (WINDOWS) {
      Runtime.getRuntime().addShutdownHook(new Thread(process::destroyForcibly));
      return;
    }
    setFinalSignal(process, signal);
    // The id of a dead process may be given to a stranger.
    var unused = process.onExit().thenRun(() -> setFinalSignal(process, null));
  }

  private static synchronized void setFinalSignal(ProcessHandle process, @Nullable String signal) {
    FINAL_SIGNALS.compute(process, (key, old) -> signal);
    String line =
        FINAL_SIGNALS.entrySet().stream()
            .map(entry -> "kill -" + entry.getValue() + " " + entry.getKey().pid())
            .collect(joining("; ", "", "\n"));
    if (REAPER != null) {
      try {
        REAPER.getOutputStream().write(line.getBytes(UTF_8));
        REAPER.getOutputStream().flush();
      } catch (IOException e) {
        throw new UncheckedIOException("The shell that ends leftover processes is gone", e);
      }
    }
  }

  /** Sends SIGSTOP and waits for its effect: until then the process may answer one more request. */
  static void freeze(Process process) {
    signal(process, "STOP");
    Wait.until("process " + process.pid() + " has stopped", () -> isStopped(process.pid()));
  }

  private static boolean isStopped(long pid) {
    Path status = Path.of("/proc/" + pid + "/status");
    try {
      return Files.exists(status)
          ? Files.readString(status).contains("State:\tT")
          : run(List.of("ps", "-o", "state=", "-p", Long.toString(pid))).strip().startsWith("T");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void signal(Process process, String signal) {
    if (WINDOWS) {
      throw new TestAbortedException("Windows has no SIG" + signal);
    }
    if (!process.isAlive()) {
      throw new IllegalStateException("Process " + process.pid() + " has already ended");
    }
    run(List.of("sh", "-c", "kill -" + signal + " " + process.pid()));
  }

  static void kill(Process process) {
    // Process.destroyForcibly would also close the pipes, and lose the last lines of output.
    process.toHandle().destroyForcibly();
    awaitExit(process, Wait.PATIENCE);
  }

  static int awaitExit(Process process, Duration timeout) {
    try {
      if (!process.waitFor(timeout.toNanos(), TimeUnit.NANOSECONDS)) {
        throw new IllegalStateException("Process " + process.pid() + " runs on after " + timeout);
      }
      return process.exitValue();
    } catch (InterruptedException e) {
      throw Wait.interrupted(e);
    }
  }

  /** Runs a short command to its end and returns what it printed. */
  static String run(List<String> command) {
    return run(new ProcessBuilder(command));
  }

  static String run(ProcessBuilder builder) {
    try {
      Process process = builder.redirectErrorStream(true).start();
      process.getOutputStream().close();
      String output = new String(process.getInputStream().readAllBytes(), UTF_8);
      if (awaitExit(process, Wait.PATIENCE) != 0) {
        throw new IllegalStateException(builder.command() + " failed: " + output);
      }
      return output;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static Thread startDaemon(String name, Runnable work) {
    Thread thread = new Thread(work, "testkit-" + name);
    thread.setDaemon(true);
    thread.start();
    return thread;
  }

  private static Path createScratch() {
    try {
      return Files.createTempDirectory("cluster-limiter-testkit-");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static Process startReaper() {
    try {
      return new ProcessBuilder("sh", "-c", REAPER_SCRIPT, "testkit-reaper", SCRATCH.toString())
          .redirectOutput(Redirect.DISCARD)
          .redirectError(Redirect.DISCARD)
          .start();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
