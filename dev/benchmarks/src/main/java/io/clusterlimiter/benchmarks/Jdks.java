package io.clusterlimiter.benchmarks;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Objects;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Finds a JDK for the virtual threads, since the harness itself may run on 17. */
final class Jdks {
  private static final Pattern VERSION = Pattern.compile("JAVA_VERSION=\"(\\d+)");

  private Jdks() {}

  static Optional<Path> find25OrLater() {
    File[] installed =
        Objects.requireNonNullElse(new File("/usr/lib/jvm").listFiles(), new File[0]);
    return Stream.concat(
            Stream.of(Path.of(System.getProperty("java.home"))),
            Stream.of(installed).map(File::toPath).sorted())
        .filter(Jdks::is25OrLater)
        .findFirst();
  }

  static boolean is25OrLater(Path home) {
    try {
      Matcher version = VERSION.matcher(Files.readString(home.resolve("release")));
      return version.find() && Integer.parseInt(version.group(1)) >= 25;
    } catch (IOException notAJdk) {
      return false;
    }
  }
}
