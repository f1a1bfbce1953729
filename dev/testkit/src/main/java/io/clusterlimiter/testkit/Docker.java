package io.clusterlimiter.testkit;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.testcontainers.DockerClientFactory;

/** Whether servers run in containers. {@code -Dtestkit.docker=false} says no without asking. */
final class Docker {
  private static final boolean ANSWERS =
      !"false".equalsIgnoreCase(System.getProperty("testkit.docker", "").strip())
          && hasAddress()
          && DockerClientFactory.instance().isDockerAvailable()
          && isOnThisMachine(DockerClientFactory.instance().dockerHostIpAddress());

  private Docker() {}

  static boolean answers() {
    return ANSWERS;
  }

  /** Ports are published on the engine's loopback, which is out of reach from anywhere else. */
  private static boolean isOnThisMachine(String engineHost) {
    return "localhost".equals(engineHost) || Ports.LOOPBACK.equals(engineHost);
  }

  // With no engine, Testcontainers is slow to say so and logs an error. These are the usual places
  // where it would look.
  private static boolean hasAddress() {
    String home = System.getProperty("user.home");
    return Processes.WINDOWS
        || System.getenv("DOCKER_HOST") != null
        || Stream.of(
                "/var/run/docker.sock",
                System.getenv().getOrDefault("XDG_RUNTIME_DIR", "/run") + "/docker.sock",
                home + "/.docker/run/docker.sock",
                home + "/.docker/desktop/docker.sock",
                home + "/.testcontainers.properties")
            .anyMatch(file -> Files.exists(Path.of(file)));
  }
}
