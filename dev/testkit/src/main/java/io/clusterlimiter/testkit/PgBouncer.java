package io.clusterlimiter.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import org.opentest4j.TestAbortedException;

/**
 * The machine's own {@code pgbouncer}, on loopback in front of all roles and databases of a server.
 * A test that starts one where there is none is skipped.
 */
public final class PgBouncer implements AutoCloseable {
  private static final String CONFIG =
      """
      [databases]
      * = host=%s port=%d auth_user=postgres
      [pgbouncer]
      listen_addr = %s
      listen_port = %d
      unix_socket_dir =
      auth_type = trust
      pool_mode = %s
      default_pool_size = %d
      max_client_conn = 500
      ignore_startup_parameters = extra_float_digits
      """;

  /** For how long a client keeps a connection to the server. */
  public enum Mode {
    SESSION,
    TRANSACTION
  }

  private final int port = Ports.free();
  private final Process process;

  public static boolean isInstalled() {
    return Processes.installed("pgbouncer").findAny().isPresent();
  }

  /** Starts one with PgBouncer's default of 20 server connections for each role and database. */
  public static PgBouncer before(PostgresServer server, Mode mode) {
    return before(server, mode, 20);
  }

  public static PgBouncer before(PostgresServer server, Mode mode, int poolSize) {
    Path binary =
        Processes.installed("pgbouncer")
            .findFirst()
            .orElseThrow(() -> new TestAbortedException("No pgbouncer on PATH or in /usr/sbin"));
    return new PgBouncer(binary, server, mode.name().toLowerCase(Locale.ROOT), poolSize);
  }

  private PgBouncer(Path binary, PostgresServer server, String mode, int poolSize) {
    Path directory = Processes.newDirectory("pgbouncer");
    Path config = directory.resolve("pgbouncer.ini");
    try {
      Files.writeString(
          config,
          CONFIG.formatted(server.host(), server.port(), Ports.LOOPBACK, port, mode, poolSize));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    List<String> command = new ArrayList<>(List.of(binary.toString(), config.toString()));
    if ("root".equals(System.getProperty("user.name"))) {
      command.add(1, "--user=nobody"); // It does not run as root.
    }
    process = Processes.startServer("PgBouncer", command, directory.resolve("log"), "process up");
    SharedServers.announce("PgBouncer, a process from " + binary);
  }

  public int port() {
    return port;
  }

  /** As {@link PostgresServer#jdbcUrl(String)}, through the proxy. */
  public String jdbcUrl(String role) {
    return "jdbc:postgresql://" + Ports.LOOPBACK + ":" + port + "/postgres?user=" + role;
  }

  @Override
  public void close() {
    Processes.kill(process);
  }
}
