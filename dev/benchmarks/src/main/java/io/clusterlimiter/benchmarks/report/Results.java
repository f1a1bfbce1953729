package io.clusterlimiter.benchmarks.report;

import java.io.IOException;
import java.io.Reader;
import java.io.Writer;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.Map;
import java.util.Properties;
import java.util.TreeMap;

/** Figures by the name of their part. Each part has a file, so that separate runs add up. */
public final class Results {
  private static final String SUFFIX = ".properties";

  private final Path directory;
  private final Map<String, Figures> parts = new TreeMap<>();

  private Results(Path directory) {
    this.directory = directory;
  }

  /** Returns results that show only what is saved from now on. */
  public static Results fresh(Path directory) throws IOException {
    return new Results(Files.createDirectories(directory));
  }

  /** Returns what every run has left in the directory. */
  public static Results load(Path directory) throws IOException {
    Results results = fresh(directory);
    try (DirectoryStream<Path> files = Files.newDirectoryStream(directory, "*" + SUFFIX)) {
      for (Path file : files) {
        Properties properties = new Properties();
        try (Reader in = Files.newBufferedReader(file)) {
          properties.load(in);
        }
        results.parts.put(
            file.getFileName().toString().replace(SUFFIX, ""), Figures.from(properties));
      }
    }
    return results;
  }

  /** Forgets a part before it is measured again, so that a failure leaves no stale figure. */
  public void discard(String part) throws IOException {
    parts.remove(part);
    Files.deleteIfExists(directory.resolve(part + SUFFIX));
  }

  public void save(String part, Figures figures) throws IOException {
    parts.put(part, figures);
    try (Writer out = Files.newBufferedWriter(directory.resolve(part + SUFFIX))) {
      figures.toProperties().store(out, null);
    }
  }

  /** Returns a part's figures, which are empty if it was not run. */
  public Figures get(String part) {
    return parts.getOrDefault(part, new Figures(""));
  }

  Map<String, Figures> parts() {
    return Collections.unmodifiableMap(parts);
  }
}
