package io.clusterlimiter.testkit;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;

/**
 * A MySQL or MariaDB process on loopback, with grant tables and InnoDB, that allows 300
 * connections. The superuser is {@code root}, with no password. There is no database for tables
 * until a test creates one.
 */
public abstract sealed class MySqlFamilyServer implements AutoCloseable
    permits MariaDbServer, MySqlServer {
  private final int port = Ports.free();
  private final String product;
  private final List<String> command;
  private final Path log;
  private Process process;

  /** Prepares an empty data directory, given the command line that names it. */
  interface Installer {
    void install(List<String> command, Path scratch);
  }

  MySqlFamilyServer(String product, Path binary, List<String> options, Installer installer) {
    Path scratch = Processes.newDirectory(product);
    this.product = product;
    log = scratch.resolve("server.log");
    command =
        new ArrayList<>(
            List.of(
                binary.toString(),
                "--no-defaults",
                "--user=" + System.getProperty("user.name"),
                "--datadir=" + Processes.newDirectory(product),
                "--tmpdir=" + scratch,
                "--socket=socket",
                "--bind-address=" + Ports.LOOPBACK,
                "--port=" + port,
                "--max-connections=300",
                "--innodb-buffer-pool-size=32M",
                "--innodb-flush-log-at-trx-commit=2"));
    command.addAll(options);
    installer.install(new ArrayList<>(command), scratch);
    process = launch();
    SharedServers.announce(product + ", a process from " + binary);
  }

  private Process launch() {
    return Processes.startServer(product, command, log, "ready for connections");
  }

  public String host() {
    return Ports.LOOPBACK;
  }

  public int port() {
    return port;
  }

  /** The URL that connects as the superuser. */
  public String jdbcUrl() {
    return jdbcUrl("root");
  }

  /**
   * The URL that connects as a user, to no database, by the product's own driver. It has a query
   * already, so add parameters with an ampersand.
   */
  public String jdbcUrl(String user) {
    return "jdbc:%s://%s:%d/?user=%s"
        .formatted(product.toLowerCase(Locale.ROOT), host(), port, user);
  }

  /** Kills the server, and keeps its data for {@link #restart}. */
  public synchronized void stop() {
    Processes.kill(process);
  }

  /** Stops the server if it runs, and starts it on the same port with the same data. */
  public synchronized void restart() {
    stop();
    process = launch();
  }

  @Override
  public void close() {
    stop();
  }
}
