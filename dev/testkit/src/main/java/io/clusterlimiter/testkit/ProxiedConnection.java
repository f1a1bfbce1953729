package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.EOFException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.Socket;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/**
 * One connection through a {@link TcpProxy}. Each direction has a thread that stamps bytes as they
 * arrive and a thread that parks until they are due. A selector's timeout counts whole
 * milliseconds, and one thread alone would delay bytes that arrive while it is parked twice.
 */
final class ProxiedConnection {
  private static final int QUEUED_CHUNKS = 1024;
  private static final byte[] END = {};

  @SuppressWarnings("ArrayRecordComponent") // Never compared.
  private record Chunk(byte[] bytes, long dueNanos) {}

  private interface Job {
    void run() throws IOException, InterruptedException;
  }

  private final TcpProxy proxy;
  private final Socket client;
  private final List<Thread> threads = new CopyOnWriteArrayList<>();
  private final AtomicBoolean asked = new AtomicBoolean();
  private volatile Socket server = new Socket();
  private volatile String firstRequest = "";
  private volatile @Nullable CompletableFuture<Void> replyToDrop;
  private volatile boolean stranded;
  private volatile boolean closed;

  ProxiedConnection(TcpProxy proxy, Socket client) {
    this.proxy = proxy;
    this.client = client;
  }

  void start() {
    spawn(
        () -> {
          awaitPassage();
          server.connect(proxy.target());
          server.setTcpNoDelay(true);
          client.setTcpNoDelay(true);
          forward(client, true);
          forward(server, false);
        });
  }

  void move() {
    try {
      Socket old = server;
      Socket next = new Socket();
      next.connect(proxy.target());
      next.setTcpNoDelay(true);
      if (firstRequest.contains("HELLO")) {
        greet(next);
      }
      server = next;
      forward(next, false);
      old.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Repeats the client's HELLO, and drops the reply, whose end the PONG marks. */
  private void greet(Socket next) throws IOException {
    next.getOutputStream().write((firstRequest + "PING\r\n").getBytes(ISO_8859_1));
    StringBuilder reply = new StringBuilder();
    while (reply.indexOf("+PONG\r\n") < 0) {
      int octet = next.getInputStream().read();
      if (octet < 0) {
        throw new EOFException("Redis closed the connection after: " + reply);
      }
      reply.append((char) octet);
    }
  }

  void strand() {
    stranded = true;
  }

  void close() {
    closed = true;
    proxy.forget(this);
    Socket upstream = server;
    try (client;
        upstream) {
      threads.stream().filter(t -> !t.equals(Thread.currentThread())).forEach(Thread::interrupt);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private void forward(Socket from, boolean requests) {
    BlockingQueue<Chunk> queue = new ArrayBlockingQueue<>(QUEUED_CHUNKS);
    spawn(() -> read(from, queue, requests));
    spawn(() -> write(queue, requests));
  }

  private void read(Socket from, BlockingQueue<Chunk> queue, boolean requests)
      throws InterruptedException {
    byte[] buffer = new byte[16 * 1024];
    byte[] bytes;
    do {
      bytes = readSome(from, buffer);
      if (!requests && !from.equals(server)) {
        return; // The connection has been moved.
      }
      if (requests && firstRequest.isEmpty()) {
        firstRequest = new String(bytes, ISO_8859_1);
      }
      CompletableFuture<Void> dropped = replyToDrop;
      if (!requests && dropped != null && bytes.length > 0) {
        close();
        dropped.complete(null);
        return;
      }
      queue.put(new Chunk(bytes, System.nanoTime() + proxy.delayNanos()));
    } while (bytes.length > 0);
  }

  /** A reset counts as an end, so that it too waits its turn and stops at a black hole. */
  private static byte[] readSome(Socket from, byte[] buffer) {
    try {
      int count = from.getInputStream().read(buffer);
      return count < 0 ? END : Arrays.copyOf(buffer, count);
    } catch (IOException e) {
      return END;
    }
  }

  private void write(BlockingQueue<Chunk> queue, boolean requests)
      throws IOException, InterruptedException {
    while (!closed) {
      Chunk chunk = queue.take();
      while (!closed && chunk.dueNanos() - System.nanoTime() > 0) {
        LockSupport.parkNanos(chunk.dueNanos() - System.nanoTime());
      }
      awaitPassage();
      if (chunk.bytes().length == 0) {
        close();
        return;
      }
      if (requests && replyToDrop == null) {
        replyToDrop = proxy.takeTrap(chunk.bytes());
      }
      if (asked.getAndSet(requests) && !requests) {
        proxy.countRoundTrip();
      }
      (requests ? server : client).getOutputStream().write(chunk.bytes());
    }
  }

  /** Throws if the connection is closed meanwhile: what was held back must then never arrive. */
  private void awaitPassage() throws IOException, InterruptedException {
    while (!closed && (stranded || proxy.isBlackHole())) {
      Thread.sleep(10);
    }
    if (closed) {
      throw new IOException("The connection was dropped");
    }
  }

  private void spawn(Job job) {
    Processes.startDaemon(
        "proxy-" + proxy.port() + "-" + client.getPort(),
        () -> {
          threads.add(Thread.currentThread());
          try {
            if (!closed) {
              job.run();
            }
          } catch (IOException | InterruptedException e) {
            close();
          }
        });
  }
}
