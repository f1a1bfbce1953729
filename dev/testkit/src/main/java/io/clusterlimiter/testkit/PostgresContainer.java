package io.clusterlimiter.testkit;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.testcontainers.containers.wait.strategy.LogMessageWaitStrategy;

/** PostgreSQL in a container. */
final class PostgresContainer extends ContainerServer implements PostgresServer {
  PostgresContainer(Map<String, String> settings) {
    super("postgres:14-alpine", 5432);
    List<String> command = new ArrayList<>(List.of("postgres", "-F", "-c", "max_connections=300"));
    settings.forEach((name, value) -> command.addAll(List.of("-c", name + "=" + value)));
    container.withCommand(command.toArray(String[]::new));
    container.withEnv("POSTGRES_HOST_AUTH_METHOD", "trust");
    // The image starts the server twice: first to set it up, then for good.
    container.waitingFor(
        new LogMessageWaitStrategy()
            .withRegEx(".*database system is ready to accept connections.*")
            .withTimes(2));
    container.start();
    SharedServers.announce(description());
  }
}
