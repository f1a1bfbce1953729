package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.List;
import org.testcontainers.containers.wait.strategy.LogMessageWaitStrategy;
import org.testcontainers.images.builder.Transferable;

/** Redis in a container. */
final class RedisContainer extends ContainerServer implements RedisServer {
  RedisContainer(List<String> config) {
    super("redis:7.0-alpine", 6379);
    String file =
        String.join(
            "\n",
            "save \"\"",
            "protected-mode no",
            RespConnection.USER_CONFIG,
            String.join("\n", config));
    container.withCopyToContainer(Transferable.of(file.getBytes(UTF_8)), "/etc/redis.conf");
    container.withCommand("redis-server", "/etc/redis.conf");
    container.waitingFor(new LogMessageWaitStrategy().withRegEx(".*Ready to accept connections.*"));
    container.start();
    SharedServers.announce(description());
  }
}
