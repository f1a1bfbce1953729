package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import java.io.BufferedReader;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URI;
import java.net.URLClassLoader;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import java.util.stream.Stream;

/**
 * Another JVM on this one's classpath, spoken to in lines. Its standard error is copied to ours. It
 * dies with this JVM, even while frozen.
 */
public final class ChildJvm implements AutoCloseable {
  private static final List<String> QUICK_START =
      List.of(
          "-XX:TieredStopAtLevel=1",
          "-XX:+UseSerialGC",
          "-XX:-UsePerfData",
          "-Xmx256m",
          "-Dfile.encoding=UTF-8",
          "-Dstdout.encoding=UTF-8");

  private final String name;
  private final Process process;
  private final Thread errorCopier;

  /** The child's output; an empty element marks its end, and stays. */
  private final BlockingQueue<Optional<String>> lines = new LinkedBlockingQueue<>();

  public static ChildJvm start(Class<?> main, String... args) {
    return start(List.of(), main, args);
  }

  /** Starts with more JVM options, which come after the quick-start ones and so override them. */
  public static ChildJvm start(List<String> jvmOptions, Class<?> main, String... args) {
    return start(classpathOf(main), jvmOptions, main, args);
  }

  static ChildJvm start(
      List<Path> classpath, List<String> jvmOptions, Class<?> main, String... args) {
    return new ChildJvm(main, new ProcessBuilder(command(classpath, jvmOptions, main, args)));
  }

  /** The command line that {@link #start} runs. */
  public static List<String> command(List<String> jvmOptions, Class<?> main, String... args) {
    return command(classpathOf(main), jvmOptions, main, args);
  }

  private static List<String> command(
      List<Path> classpath, List<String> jvmOptions, Class<?> main, String... args) {
    List<String> command = new ArrayList<>();
    command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
    command.addAll(QUICK_START);
    System.getProperties().stringPropertyNames().stream()
        .filter(property -> property.startsWith("testkit."))
        .forEach(property -> command.add("-D" + property + "=" + System.getProperty(property)));
    command.addAll(jvmOptions);
    String path = classpath.stream().map(Path::toString).collect(joining(File.pathSeparator));
    command.addAll(List.of("-cp", path, main.getName()));
    command.addAll(List.of(args));
    return command;
  }

  private ChildJvm(Class<?> main, ProcessBuilder builder) {
    process = Processes.start(builder);
    name = main.getSimpleName() + "-" + process.pid();
    Processes.startDaemon(
        name + "-out",
        () -> {
          copy(process.inputReader(UTF_8), line -> lines.add(Optional.of(line)));
          lines.add(Optional.empty());
        });
    errorCopier =
        Processes.startDaemon(
            name + "-err",
            () -> copy(process.errorReader(UTF_8), line -> System.err.println(name + ": " + line)));
  }

  public long pid() {
    return process.pid();
  }

  public boolean isAlive() {
    return process.isAlive();
  }

  /** Writes a line to the child's standard input. */
  public void send(String line) {
    try {
      process.getOutputStream().write((line + "\n").getBytes(UTF_8));
      process.getOutputStream().flush();
    } catch (IOException e) {
      throw new UncheckedIOException(name + " does not take input", e);
    }
  }

  /** Ends the child's standard input. */
  public void closeInput() {
    try {
      process.getOutputStream().close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Returns the next line of output, or throws if the child ends or prints none in a minute. */
  public String readLine() {
    return awaitLine("");
  }

  /**
   * Skips to the next line that starts with {@code prefix}, or throws as {@link #readLine} does.
   */
  public String awaitLine(String prefix) {
    long deadline = System.nanoTime() + Wait.PATIENCE.toNanos();
    while (true) {
      Optional<String> line = pollLine(Duration.ofNanos(deadline - System.nanoTime()));
      if (line.isEmpty()) {
        String state = lines.isEmpty() ? " timed out" : " ended";
        throw new IllegalStateException(name + state + " before printing '" + prefix + "...'");
      }
      if (line.get().startsWith(prefix)) {
        return line.get();
      }
    }
  }

  /** Returns the next line of output; empty if none comes in time, or the output has ended. */
  public Optional<String> pollLine(Duration timeout) {
    try {
      Optional<String> line = lines.poll(timeout.toNanos(), TimeUnit.NANOSECONDS);
      if (line == null) {
        return Optional.empty();
      }
      if (line.isEmpty()) {
        lines.add(line);
      }
      return line;
    } catch (InterruptedException e) {
      throw Wait.interrupted(e);
    }
  }

  /**
   * Passes every unread and future line to {@code listener}, on a thread of its own.
   *
   * @return that thread, which ends after the child's last line
   */
  public Thread onLine(Consumer<String> listener) {
    Duration forever = Duration.ofNanos(Long.MAX_VALUE);
    return Processes.startDaemon(
        name + "-listener",
        () -> {
          for (var line = pollLine(forever); line.isPresent(); line = pollLine(forever)) {
            listener.accept(line.get());
          }
        });
  }

  /** SIGKILL; returns when the child is gone. What it had printed can still be read. */
  public void kill() {
    Processes.kill(process);
  }

  /** SIGTERM, which runs the child's shutdown hooks. */
  public void terminate() {
    process.toHandle().destroy();
  }

  /** SIGSTOP. */
  public void freeze() {
    Processes.freeze(process);
  }

  /** SIGCONT. */
  public void thaw() {
    Processes.signal(process, "CONT");
  }

  /** Returns the exit code, or throws if the child runs on after {@code timeout}. */
  public int awaitExit(Duration timeout) {
    int code = Processes.awaitExit(process, timeout);
    try {
      errorCopier.join(1000);
    } catch (InterruptedException e) {
      throw Wait.interrupted(e);
    }
    return code;
  }

  @Override
  public void close() {
    kill();
  }

  @Override
  public String toString() {
    return name;
  }

  private void copy(BufferedReader reader, Consumer<String> sink) {
    try (reader) {
      for (String line = reader.readLine(); line != null; line = reader.readLine()) {
        sink.accept(line);
      }
    } catch (IOException e) {
      System.err.println(name + ": its output broke off: " + e);
    }
  }

  static List<Path> classpathOf(Class<?> main) {
    if (main.getClassLoader() instanceof URLClassLoader loader) {
      // Under `mvn exec:java` the system classpath is Maven's own.
      return Stream.of(loader.getURLs()).map(url -> Path.of(URI.create(url.toString()))).toList();
    }
    return Stream.of("jdk.module.path", "java.class.path")
        .flatMap(property -> Stream.of(System.getProperty(property, "").split(File.pathSeparator)))
        .filter(entry -> !entry.isEmpty())
        .map(Path::of)
        .toList();
  }
}
