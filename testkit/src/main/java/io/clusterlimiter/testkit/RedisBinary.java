package io.clusterlimiter.testkit;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.opentest4j.TestAbortedException;
import redis.embedded.core.ExecutableProvider;

/** Where {@code redis-server} comes from. A test that asks for one that is missing is skipped. */
public enum RedisBinary {
  /** The machine's own. */
  PATH,
  /** Redis 6.2, from the embedded-redis jar. */
  BUNDLED;

  private static final Pattern VERSION = Pattern.compile("v=(\\d+)\\.\\d+\\.\\d+");

  record Executable(Path file, String product, String origin, String version, int major) {
    static Executable of(Path file, String product, String origin) {
      String banner = Processes.run(List.of(file.toString(), "--version"));
      Matcher version = VERSION.matcher(banner);
      if (!version.find()) {
        throw new IllegalStateException(file + " does not tell its version: " + banner);
      }
      int major = Integer.parseInt(version.group(1));
      return new Executable(file, product, origin, version.group().substring(2), major);
    }
  }

  @SuppressWarnings("ImmutableEnumChecker") // A cache, written once.
  private @Nullable Executable executable;

  /** The one that {@code -Dtestkit.redis=path|bundled} names; otherwise PATH's if there is one. */
  public static RedisBinary preferred() {
    return chosen().orElseGet(() -> PATH.isAvailable() ? PATH : BUNDLED);
  }

  static Optional<RedisBinary> chosen() {
    String name = System.getProperty("testkit.redis", "").strip();
    if (name.isEmpty()) {
      return Optional.empty();
    }
    for (RedisBinary binary : values()) {
      // An explicit choice that cannot be met fails: skipping every test would look like success.
      if (binary.name().equalsIgnoreCase(name) && binary.isAvailable()) {
        return Optional.of(binary);
      }
    }
    throw new IllegalArgumentException(
        "testkit.redis is '" + name + "'; use 'bundled', or 'path' with redis-server on PATH");
  }

  public boolean isAvailable() {
    return this == BUNDLED || onPath("redis-server").isPresent();
  }

  /** Such as {@code 7.0.15}. */
  public String version() {
    return executable().version();
  }

  synchronized Executable executable() {
    if (executable == null) {
      executable =
          this == BUNDLED
              ? Executable.of(unpack(), "Redis", "the embedded-redis jar")
              : fromPath("redis-server", "Redis");
    }
    return executable;
  }

  /** It is no constant, since every test that runs on each of those would run on it too. */
  static Executable valkey() {
    return fromPath("valkey-server", "Valkey");
  }

  private static Executable fromPath(String program, String product) {
    Path file =
        onPath(program).orElseThrow(() -> new TestAbortedException("No " + program + " on PATH"));
    return Executable.of(file, product, "PATH");
  }

  private static Optional<Path> onPath(String program) {
    return Stream.of(System.getenv().getOrDefault("PATH", "").split(File.pathSeparator))
        .filter(directory -> !directory.isEmpty())
        .map(directory -> Path.of(directory, program))
        .filter(Files::isExecutable)
        .findFirst();
  }

  private static Path unpack() {
    try {
      File directory = Processes.newDirectory("bin").toFile();
      Path unpacked = ExecutableProvider.newJarResourceProvider(directory).get().toPath();
      // A process that another thread starts meanwhile inherits the file while it is open for
      // writing, and Linux will not run such a file. Only cp ever has its copy open.
      Path copy = unpacked.resolveSibling("redis-server");
      Processes.run(List.of("cp", unpacked.toString(), copy.toString()));
      return copy;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
