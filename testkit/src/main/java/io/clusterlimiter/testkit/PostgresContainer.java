package io.clusterlimiter.testkit;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.testcontainers.containers.GenericContainer;
import org.testcontainers.containers.wait.strategy.LogMessageWaitStrategy;

/** PostgreSQL in a container. Testcontainers removes it when this JVM ends. */
final class PostgresContainer implements PostgresServer {
  private static final String IMAGE = "postgres:14-alpine";
  private static final int PORT = 5432;

  private final GenericContainer<?> container = new GenericContainer<>(IMAGE);

  PostgresContainer(Map<String, String> settings) {
    List<String> command = new ArrayList<>(List.of("postgres", "-F", "-c", "max_connections=300"));
    settings.forEach((name, value) -> command.addAll(List.of("-c", name + "=" + value)));
    container.withCommand(command.toArray(String[]::new));
    container.withEnv("POSTGRES_HOST_AUTH_METHOD", "trust");
    container.withExposedPorts(PORT);
    // The image starts the server twice: first to set it up, then for good.
    container.waitingFor(
        new LogMessageWaitStrategy()
            .withRegEx(".*database system is ready to accept connections.*")
            .withTimes(2));
    container.start();
    SharedServers.announce(description());
  }

  @Override
  public String host() {
    return container.getHost();
  }

  @Override
  public int port() {
    return container.getMappedPort(PORT);
  }

  @Override
  public String description() {
    return "PostgreSQL in a container of " + IMAGE;
  }

  @Override
  public void close() {
    container.stop();
  }
}
