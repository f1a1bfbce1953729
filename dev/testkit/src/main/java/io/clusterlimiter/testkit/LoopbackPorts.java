package io.clusterlimiter.testkit;

import com.github.dockerjava.api.command.CreateContainerCmd;
import com.github.dockerjava.api.model.HostConfig;
import com.github.dockerjava.api.model.PortBinding;
import com.github.dockerjava.api.model.Ports.Binding;
import java.util.Objects;
import java.util.stream.Stream;
import org.testcontainers.core.CreateContainerCmdModifier;

/**
 * Publishes a container's ports on loopback, where Docker would take every interface. The servers
 * have no passwords. It is a service, so that it also reaches Testcontainers' own container, which
 * removes others for whoever connects to it.
 */
public final class LoopbackPorts implements CreateContainerCmdModifier {
  /** For the service loader. */
  public LoopbackPorts() {}

  @Override
  public CreateContainerCmd modify(CreateContainerCmd command) {
    HostConfig host = Objects.requireNonNull(command.getHostConfig());
    host.withPortBindings(
        Stream.of(Objects.requireNonNull(command.getExposedPorts()))
            .map(port -> new PortBinding(Binding.bindIp(Ports.LOOPBACK), port))
            .toList());
    return command;
  }
}
