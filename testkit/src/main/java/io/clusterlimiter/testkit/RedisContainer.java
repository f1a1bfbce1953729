package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.List;
import org.testcontainers.containers.GenericContainer;
import org.testcontainers.containers.wait.strategy.LogMessageWaitStrategy;
import org.testcontainers.images.builder.Transferable;

/** Redis in a container. Testcontainers removes it when this JVM ends. */
final class RedisContainer implements RedisServer {
  private static final String IMAGE = "redis:7.0-alpine";
  private static final int PORT = 6379;

  private final GenericContainer<?> container = new GenericContainer<>(IMAGE);

  RedisContainer(List<String> config) {
    String file =
        String.join(
            "\n",
            "save \"\"",
            "protected-mode no",
            RespConnection.USER_CONFIG,
            String.join("\n", config));
    container.withCopyToContainer(Transferable.of(file.getBytes(UTF_8)), "/etc/redis.conf");
    container.withCommand("redis-server", "/etc/redis.conf");
    container.withExposedPorts(PORT);
    container.waitingFor(new LogMessageWaitStrategy().withRegEx(".*Ready to accept connections.*"));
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
    return "Redis in a container of " + IMAGE;
  }

  @Override
  public void close() {
    container.stop();
  }
}
