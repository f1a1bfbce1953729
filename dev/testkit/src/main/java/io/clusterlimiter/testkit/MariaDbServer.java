package io.clusterlimiter.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.opentest4j.TestAbortedException;

/** The machine's own {@code mariadbd}. A test that starts one where there is none is skipped. */
public final class MariaDbServer extends MySqlFamilyServer {
  /** This JVM's common server. Use users and databases of your own on it, and do not stop it. */
  public static MariaDbServer shared() {
    return SharedServers.mariaDb();
  }

  public static MariaDbServer start() {
    return new MariaDbServer(
        Processes.installed("mariadbd")
            .findFirst()
            .orElseThrow(() -> new TestAbortedException("No mariadbd on PATH or in /usr/sbin")));
  }

  private MariaDbServer(Path binary) {
    super("MariaDB", binary, List.of("--innodb-log-file-size=8M"), MariaDbServer::install);
  }

  /** Does the work of mariadb-install-db, which needs programs that the server's package lacks. */
  private static void install(List<String> command, Path scratch) {
    try {
      Path home = Path.of(command.get(0)).toRealPath().resolveSibling("..").normalize();
      String sql =
          "CREATE DATABASE mysql;\nUSE mysql;\nSET @auth_root_socket = NULL;\n"
              + script(home, "system_tables.sql")
              + script(home, "system_tables_data.sql");
      Path input = Files.writeString(scratch.resolve("install.sql"), sql);
      command.add("--bootstrap");
      Processes.run(new ProcessBuilder(command).redirectInput(input.toFile()));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static String script(Path home, String name) throws IOException {
    return Files.readString(
        Stream.of("share/mariadb", "share/mysql", "share")
            .flatMap(share -> Stream.of(share + "/mariadb_", share + "/mysql_"))
            .map(start -> home.resolve(start + name))
            .filter(Files::exists)
            .findFirst()
            .orElseThrow(() -> new TestAbortedException("No MariaDB " + name + " under " + home)));
  }
}
