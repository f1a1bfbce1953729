package io.clusterlimiter.testkit;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;

/** Free loopback ports. */
public final class Ports {
  /** Where every process, container and proxy of the kit listens. */
  public static final String LOOPBACK = "127.0.0.1";

  private static final int FIRST = 12_000;
  private static final int COUNT = 10_000;
  private static final int CLUSTER_BUS_OFFSET = 10_000;
  private static final Set<Integer> GIVEN = ConcurrentHashMap.newKeySet();

  /** Of two test JVMs that run at once, one takes the odd ports and the other the even ones. */
  private static final int PARITY = Integer.getInteger("testkit.fork", 0) % 2;

  private Ports() {}

  /**
   * Returns a port that nothing listens on and that this JVM has not been given before. It lies
   * below the ephemeral range, so no outgoing connection takes it while its server is down.
   */
  public static int free() {
    for (int attempt = 0; attempt < COUNT; attempt++) {
      int port = FIRST + 2 * ThreadLocalRandom.current().nextInt(COUNT / 2) + PARITY;
      if (GIVEN.add(port) && isFree(port) && isFree(port + CLUSTER_BUS_OFFSET)) {
        return port;
      }
    }
    throw new IllegalStateException("No free port from " + FIRST + " to " + (FIRST + COUNT));
  }

  private static boolean isFree(int port) {
    try (ServerSocket socket = new ServerSocket()) {
      socket.bind(new InetSocketAddress(InetAddress.getAllByName(LOOPBACK)[0], port));
      return true;
    } catch (IOException e) {
      return false;
    }
  }
}
