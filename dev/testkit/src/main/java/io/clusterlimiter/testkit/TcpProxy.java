package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** A loopback TCP proxy that plays a slow or broken network. Any thread may call any method. */
public final class TcpProxy implements AutoCloseable {
  private record Trap(String requestText, CompletableFuture<Void> sprung) {}

  private final ServerSocket listener;
  private final Set<ProxiedConnection> connections = ConcurrentHashMap.newKeySet();
  private final AtomicInteger accepted = new AtomicInteger();
  private final AtomicInteger roundTrips = new AtomicInteger();
  private final AtomicReference<@Nullable Trap> trap = new AtomicReference<>();
  private volatile InetSocketAddress target;
  private volatile long delayNanos;
  private volatile boolean blackHole;
  private volatile boolean refusing;

  public static TcpProxy to(RedisServer server) {
    return to(server.host(), server.port());
  }

  public static TcpProxy to(String host, int port) {
    TcpProxy proxy = new TcpProxy(new InetSocketAddress(host, port));
    Processes.startDaemon("proxy-" + proxy.port(), proxy::acceptAll);
    return proxy;
  }

  private TcpProxy(InetSocketAddress target) {
    this.target = target;
    try {
      listener = new ServerSocket(0, 512, InetAddress.getAllByName(Ports.LOOPBACK)[0]);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public String host() {
    return Ports.LOOPBACK;
  }

  public int port() {
    return listener.getLocalPort();
  }

  /** {@code redis://host:port} of the proxy. */
  public String url() {
    return "redis://" + host() + ":" + port();
  }

  /** Delays all bytes by this much in each direction, without limiting their rate. */
  public void delay(Duration eachWay) {
    if (eachWay.isNegative()) {
      throw new IllegalArgumentException("The delay is " + eachWay + "; it must be 0 or more");
    }
    delayNanos = eachWay.toNanos();
  }

  /** Closes every connection. New ones work. */
  public void dropConnections() {
    connections.forEach(ProxiedConnection::close);
  }

  /** Closes every connection, and each new one at once, until {@link #restore}. */
  public void refuse() {
    refusing = true;
    dropConnections();
  }

  /**
   * A partition: sockets stay open and new ones are accepted, but neither bytes nor closes get
   * through. As with TCP, what was sent meanwhile arrives late, after {@link #restore}.
   */
  public void blackHole() {
    blackHole = true;
  }

  /** Silences the present connections for good and leaves their sockets open. New ones work. */
  public void strandConnections() {
    connections.forEach(ProxiedConnection::strand);
  }

  /** Ends {@link #refuse} and {@link #blackHole}. The delay stays. */
  public void restore() {
    refusing = false;
    blackHole = false;
  }

  /**
   * Lets the next request through, then closes its connection in place of the reply.
   *
   * @return completes when the reply has been dropped
   */
  public CompletableFuture<Void> dropNextReply() {
    return dropNextReply("");
  }

  /** As {@link #dropNextReply()}, for the next request that holds this text, such as EVALSHA. */
  public CompletableFuture<Void> dropNextReply(String requestText) {
    CompletableFuture<Void> sprung = new CompletableFuture<>();
    trap.set(new Trap(requestText, sprung));
    return sprung;
  }

  /** Closes every connection and sends new ones to another server, as a moved address does. */
  public void retarget(RedisServer server) {
    retarget(server.host(), server.port());
  }

  public void retarget(String host, int port) {
    target = new InetSocketAddress(host, port);
    dropConnections();
  }

  /**
   * Leads every connection to another server and leaves the clients' sockets open, as a hosted
   * service's proxy may. Only a HELLO is repeated there. No reply may be outstanding.
   */
  public void moveConnections(RedisServer server) {
    target = new InetSocketAddress(server.host(), server.port());
    connections.forEach(ProxiedConnection::move);
  }

  /** How many connections are open now. */
  public int openConnections() {
    return connections.size();
  }

  /** How many connections have ever been made, refused ones included. */
  public int acceptedConnections() {
    return accepted.get();
  }

  /** How often a server has begun to reply since it was last sent something. */
  public int roundTrips() {
    return roundTrips.get();
  }

  @Override
  public void close() {
    refuse();
    try {
      listener.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  InetSocketAddress target() {
    return target;
  }

  long delayNanos() {
    return delayNanos;
  }

  boolean isBlackHole() {
    return blackHole;
  }

  /** The future to complete on dropping this request's reply; null if the reply may pass. */
  @Nullable CompletableFuture<Void> takeTrap(byte[] request) {
    Trap set = trap.get();
    if (set == null || !new String(request, UTF_8).contains(set.requestText())) {
      return null;
    }
    return trap.compareAndSet(set, null) ? set.sprung() : null;
  }

  void countRoundTrip() {
    roundTrips.incrementAndGet();
  }

  void forget(ProxiedConnection connection) {
    connections.remove(connection);
  }

  private void acceptAll() {
    try {
      while (true) {
        ProxiedConnection connection = new ProxiedConnection(this, listener.accept());
        accepted.incrementAndGet();
        // Added first, so that a concurrent refuse() either sees it or is seen here.
        connections.add(connection);
        if (refusing) {
          connection.close();
        } else {
          connection.start();
        }
      }
    } catch (IOException e) {
      if (!listener.isClosed()) {
        throw new UncheckedIOException(e);
      }
    }
  }
}
