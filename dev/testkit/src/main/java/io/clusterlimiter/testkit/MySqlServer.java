package io.clusterlimiter.testkit;

import java.nio.file.Path;
import java.util.List;
import org.opentest4j.TestAbortedException;

/** The machine's own MySQL. A test that starts one where there is none is skipped. */
public final class MySqlServer extends MySqlFamilyServer {
  private static final List<String> OPTIONS =
      List.of(
          // The X protocol would listen on every interface.
          "--mysqlx=OFF",
          "--skip-log-bin",
          "--auto-generate-certs=OFF",
          "--innodb-doublewrite=OFF",
          "--innodb-flush-method=nosync",
          "--innodb-redo-log-capacity=32M");

  /** This JVM's common server. Use users and databases of your own on it, and do not stop it. */
  public static MySqlServer shared() {
    return SharedServers.mySql();
  }

  public static MySqlServer start() {
    return new MySqlServer(
        Processes.installed("mysqld")
            // MariaDB goes by this name too.
            .filter(file -> !Processes.run(List.of(file.toString(), "-V")).contains("MariaDB"))
            .findFirst()
            .orElseThrow(() -> new TestAbortedException("No mysqld of MySQL on PATH")));
  }

  private MySqlServer(Path binary) {
    super("MySQL", binary, OPTIONS, MySqlServer::install);
  }

  private static void install(List<String> command, Path scratch) {
    command.add("--initialize-insecure");
    Processes.run(command);
  }
}
