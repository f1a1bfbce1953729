package io.clusterlimiter.benchmarks;

import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.Ports;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;
import org.apache.zookeeper.server.ServerConfig;
import org.apache.zookeeper.server.ZooKeeperServerMain;

/** A standalone ZooKeeper server on loopback, in a JVM of its own as Redis has a process. */
final class ZooKeeper {
  private static final String READY = "ready";

  private ZooKeeper() {}

  /** Starts a server that ends with the scope, and returns its port. */
  static int start(Scope scope) throws IOException {
    int port = Ports.free();
    // Among the build's output, since an interrupted run leaves it behind.
    Path directory =
        Files.createTempDirectory(Main.inProject("dev/benchmarks/target"), "zookeeper");
    scope.onClose(() -> delete(directory));
    Path config = directory.resolve("zoo.cfg");
    Files.write(
        config,
        List.of(
            "dataDir=" + directory.toString().replace('\\', '/'),
            "clientPortAddress=" + Ports.LOOPBACK,
            "clientPort=" + port,
            "tickTime=2000",
            "maxClientCnxns=0",
            "admin.enableServer=false",
            // Redis does not wait for a disk here either.
            "forceSync=no"));
    // These undo the child's settings for a quick start, which would slow a server.
    List<String> options = List.of("-XX:TieredStopAtLevel=4", "-Xms512m", "-Xmx512m");
    scope.own(ChildJvm.start(options, ZooKeeper.class, config.toString())).awaitLine(READY);
    return port;
  }

  public static void main(String[] args) throws Exception {
    ServerConfig config = new ServerConfig();
    config.parse(args[0]);
    new ZooKeeperServerMain() {
      @Override
      protected void serverStarted() {
        System.out.println(READY);
      }
    }.runFromConfig(config);
  }

  private static void delete(Path directory) throws IOException {
    try (Stream<Path> files = Files.walk(directory)) {
      for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
        Files.delete(file);
      }
    }
  }
}
