package io.clusterlimiter.testkit;

import org.testcontainers.containers.GenericContainer;

/**
 * A server in a container, on {@linkplain LoopbackPorts loopback}. Testcontainers removes it when
 * this JVM ends.
 */
abstract class ContainerServer implements AutoCloseable {
  final GenericContainer<?> container;
  private final String image;
  private final int innerPort;

  ContainerServer(String image, int innerPort) {
    this.image = image;
    this.innerPort = innerPort;
    container = new GenericContainer<>(image);
    container.withExposedPorts(innerPort);
  }

  public String host() {
    return Ports.LOOPBACK;
  }

  public int port() {
    return container.getMappedPort(innerPort);
  }

  public String description() {
    return "a container of " + image;
  }

  @Override
  public void close() {
    container.stop();
  }
}
