package io.clusterlimiter.testkit;

import static org.assertj.core.api.Assertions.assertThat;

import com.github.dockerjava.api.command.CreateContainerCmd;
import com.github.dockerjava.api.model.ExposedPort;
import com.github.dockerjava.api.model.HostConfig;
import com.github.dockerjava.api.model.Ports.Binding;
import java.io.IOException;
import java.lang.reflect.Method;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.testcontainers.containers.GenericContainer;
import org.testcontainers.shaded.com.github.dockerjava.core.command.CreateContainerCmdImpl;

/** What a Docker engine would be asked to publish. No engine is needed. */
class LoopbackTest {
  @Test
  void serverIsPublishedOnLoopbackOnly() throws ReflectiveOperationException {
    assertOnLoopback(new ContainerServer("redis:7.0-alpine", 6379) {}.container, 6379);
  }

  /** Such as the one that Testcontainers starts to clean up. */
  @Test
  void soIsAContainerThatTheKitDoesNotMake() throws ReflectiveOperationException {
    assertOnLoopback(new GenericContainer<>("testcontainers/ryuk").withExposedPorts(8080), 8080);
  }

  @Test
  void composeFilePublishesOnLoopbackOnly() throws IOException {
    String file = Files.readString(Path.of("../../docker-compose.yml"));

    assertThat(Pattern.compile("(?m)^ +- \"?([\\d.:]+)").matcher(file).results())
        .isNotEmpty()
        .allSatisfy(port -> assertThat(port.group(1)).startsWith(Ports.LOOPBACK + ":"));
  }

  private static void assertOnLoopback(GenericContainer<?> container, int port)
      throws ReflectiveOperationException {
    CreateContainerCmd command = new CreateContainerCmdImpl(unsent -> null, null, "image");
    // The step of start() that fills in the command.
    Method configure =
        GenericContainer.class.getDeclaredMethod("applyConfiguration", CreateContainerCmd.class);
    configure.setAccessible(true);
    configure.invoke(container, command);

    HostConfig host = command.getHostConfig();
    assertThat(host.getPublishAllPorts()).isNotEqualTo(true);
    assertThat(host.getPortBindings().getBindings()).containsOnlyKeys(ExposedPort.tcp(port));
    assertThat(host.getPortBindings().getBindings().get(ExposedPort.tcp(port)))
        .containsExactly(Binding.bindIp("127.0.0.1"));
  }
}
