package io.clusterlimiter.testkit;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.opentest4j.TestAbortedException;

/**
 * The machine's own {@code mariadbd}, on loopback with an empty data directory. It lets any user in
 * without a password. A test that starts one where there is none is skipped.
 */
public final class MariaDbServer implements AutoCloseable {
  private final int port = Ports.free();
  private final Process process;

  public static MariaDbServer start() {
    return new MariaDbServer(binary());
  }

  private MariaDbServer(Path binary) {
    Path data = Processes.newDirectory("mariadb");
    Path log = data.resolve("server.log");
    process =
        Processes.start(
            new ProcessBuilder(
                    binary.toString(),
                    "--no-defaults",
                    "--skip-grant-tables",
                    "--skip-innodb",
                    "--default-storage-engine=Aria",
                    "--user=" + System.getProperty("user.name"),
                    "--datadir=" + data,
                    "--socket=socket",
                    "--bind-address=" + Ports.LOOPBACK,
                    "--port=" + port)
                .redirectErrorStream(true)
                .redirectOutput(log.toFile()));
    Wait.until("MariaDB is ready", () -> isReady(log));
    SharedServers.announce("MariaDB, a process from " + binary);
  }

  private boolean isReady(Path log) {
    try {
      boolean alive = process.isAlive();
      String output = Files.readString(log);
      if (!alive) {
        throw new IllegalStateException("MariaDB did not start: " + output);
      }
      return output.contains("ready for connections");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Debian puts it in a directory that is on root's PATH only. */
  private static Path binary() {
    String path = System.getenv().getOrDefault("PATH", "") + File.pathSeparator + "/usr/sbin";
    return Stream.of(path.split(File.pathSeparator))
        .filter(directory -> !directory.isEmpty())
        .map(directory -> Path.of(directory, "mariadbd"))
        .filter(Files::isExecutable)
        .findFirst()
        .orElseThrow(() -> new TestAbortedException("No mariadbd on PATH or in /usr/sbin"));
  }

  public int port() {
    return port;
  }

  @Override
  public void close() {
    Processes.kill(process);
  }
}
