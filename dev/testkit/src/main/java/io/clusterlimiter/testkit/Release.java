package io.clusterlimiter.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.opentest4j.TestAbortedException;

/**
 * An earlier release, as {@code .ci/build-releases} built it. A test that uses one is skipped
 * unless the build was given {@code -Dbaseline}.
 */
public final class Release {
  /** For JUnit's {@code MethodSource}. */
  public static final String ALL = "io.clusterlimiter.testkit.Release#all";

  private static final String LIST = ".ci/releases";
  private static final Path PROJECT = findProject();

  private final String version;

  private Release(String version) {
    this.version = version;
  }

  /** Returns every release, oldest first. */
  public static List<Release> all() {
    try {
      return Files.readAllLines(PROJECT.resolve(LIST)).stream()
          .filter(line -> !line.isEmpty() && !line.startsWith("#"))
          .map(line -> new Release(line.split(" ", 2)[0]))
          .toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public String version() {
    return version;
  }

  /** Returns the jar of each published module. */
  public List<Path> jars() {
    try (Stream<Path> files = Files.list(directory())) {
      return files.filter(file -> file.toString().endsWith("-" + version + ".jar")).toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Returns the command line's jar, which runs by itself. */
  public Path commandLine() {
    return directory().resolve("cluster-limiter.jar");
  }

  /** Starts a test's class with this release in place of the modules being built. */
  public ChildJvm start(List<String> jvmOptions, Class<?> main, String... args) {
    List<Path> classpath = new ArrayList<>(jars());
    ChildJvm.classpathOf(main).stream().filter(entry -> !isProduct(entry)).forEach(classpath::add);
    return ChildJvm.start(classpath, jvmOptions, main, args);
  }

  @Override
  public String toString() {
    return version;
  }

  private Path directory() {
    if (System.getProperty("baseline", "").isEmpty()) {
      throw new TestAbortedException("Needs a full clone and -Dbaseline=$(.ci/build-releases)");
    }
    Path directory = PROJECT.resolve("target/releases").resolve(version);
    if (!Files.exists(directory.resolve("commit"))) {
      throw new IllegalStateException(version + " is not built; run .ci/build-releases");
    }
    return directory;
  }

  private static boolean isProduct(Path entry) {
    return entry.toString().matches(".*/limiter-[^/]+/target/(classes|[^/]+\\.jar)");
  }

  private static Path findProject() {
    for (Path path = Path.of("").toAbsolutePath(); path != null; path = path.getParent()) {
      if (Files.exists(path.resolve(LIST))) {
        return path;
      }
    }
    throw new IllegalStateException("No " + LIST + " above the working directory");
  }
}
