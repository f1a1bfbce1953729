package io.clusterlimiter.testkit;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.opentest4j.TestAbortedException;
import redis.embedded.core.ExecutableProvider;

/** Where {@code redis-server} comes from. A test that asks for one that is missing is skipped. */
public enum RedisBinary {
  /** Redis 6.2, from the embedded-redis jar. */
  BUNDLED("the embedded-redis jar"),
  /** The machine's own: the first on {@code PATH}. */
  PATH("redis-server on PATH"),
  /** The first on {@code PATH} that is Redis 8 or later, wherever it stands there. */
  REDIS8("redis-server of version 8 or later on PATH"),
  /** {@code valkey-server} from {@code PATH}. */
  VALKEY("valkey-server on PATH");

  private static final Pattern VERSION = Pattern.compile("v=(\\d+)\\.\\d+\\.\\d+");
  private static final String NAMES = "bundled, path, redis8 or valkey";

  record Executable(Path file, String product, String origin, String version, int major) {
    static Executable of(Path file, String origin) {
      String banner = Processes.run(List.of(file.toString(), "--version"));
      Matcher version = VERSION.matcher(banner);
      if (!version.find()) {
        throw new IllegalStateException(file + " does not tell its version: " + banner);
      }
      // Valkey installs a redis-server too.
      String product = banner.startsWith("Redis") ? "Redis" : "Valkey";
      int major = Integer.parseInt(version.group(1));
      return new Executable(file, product, origin, version.group().substring(2), major);
    }
  }

  private final String source;

  @SuppressWarnings("ImmutableEnumChecker") // A cache, written once.
  private @Nullable Executable executable;

  RedisBinary(String source) {
    this.source = source;
  }

  /**
   * The servers for a test that runs on several: those that {@code -Dtestkit.servers} lists;
   * otherwise the oldest, and the newest that is installed.
   */
  public static List<RedisBinary> selected() {
    return select(System.getProperty("testkit.servers", ""), RedisBinary::isAvailable);
  }

  static List<RedisBinary> select(String names, Predicate<RedisBinary> installed) {
    if (names.isBlank()) {
      return List.of(BUNDLED, Stream.of(REDIS8, VALKEY).filter(installed).findFirst().orElse(PATH));
    }
    if (names.strip().equalsIgnoreCase("all")) {
      return List.of(values());
    }
    String error = "testkit.servers is '" + names + "'; use all, or a list of " + NAMES;
    return Stream.of(names.split(",", -1))
        .map(name -> named(name).orElseThrow(() -> new IllegalArgumentException(error)))
        .distinct()
        .toList();
  }

  /** The one that {@code -Dtestkit.redis} names; otherwise PATH's if there is one. */
  public static RedisBinary preferred() {
    return chosen().orElseGet(() -> PATH.isAvailable() ? PATH : BUNDLED);
  }

  static Optional<RedisBinary> chosen() {
    String name = System.getProperty("testkit.redis", "");
    Optional<RedisBinary> binary = named(name).filter(RedisBinary::isAvailable);
    // An explicit choice that cannot be met fails: skipping every test would look like success.
    if (binary.isEmpty() && !name.isBlank()) {
      throw new IllegalArgumentException(
          "testkit.redis is '" + name + "'; use one that is installed, of " + NAMES);
    }
    return binary;
  }

  private static Optional<RedisBinary> named(String name) {
    return Stream.of(values()).filter(one -> one.name().equalsIgnoreCase(name.strip())).findFirst();
  }

  public boolean isAvailable() {
    return this == BUNDLED || find().isPresent();
  }

  /** Such as {@code 7.0.15}. */
  public String version() {
    return executable().version();
  }

  /** Skips the test if this binary was built without TLS. */
  void assumeTls() {
    try (RedisProcess plain = RedisProcess.start(this)) {
      if (plain.list("CONFIG", "GET", "tls-port").isEmpty()) {
        throw new TestAbortedException(plain.description() + ", was built without TLS");
      }
    }
  }

  Executable executable() {
    return find().orElseThrow(() -> new TestAbortedException("No " + source));
  }

  private synchronized Optional<Executable> find() {
    if (executable == null) {
      executable = candidates().findFirst().orElse(null);
    }
    return Optional.ofNullable(executable);
  }

  private Stream<Executable> candidates() {
    return switch (this) {
      case BUNDLED -> Stream.of(Executable.of(unpack(), source));
      case PATH -> onPath("redis-server");
      case REDIS8 ->
          onPath("redis-server").filter(one -> one.product().equals("Redis") && one.major() >= 8);
      case VALKEY -> onPath("valkey-server");
    };
  }

  private static Stream<Executable> onPath(String program) {
    return Stream.of(System.getenv().getOrDefault("PATH", "").split(File.pathSeparator))
        .filter(directory -> !directory.isEmpty())
        .map(directory -> Path.of(directory, program))
        .filter(Files::isExecutable)
        .map(file -> Executable.of(file, "PATH"));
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
