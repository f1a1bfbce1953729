package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A {@code redis-server} process on a loopback port, which a test can kill, freeze and start again.
 * It is a process on a machine with Docker too.
 */
public final class RedisProcess implements RedisServer {
  private final RedisBinary.Executable executable;
  private final boolean sentinel;
  private final int port = Ports.free();
  private final int announcedPort;
  private final Path directory = Processes.newDirectory("redis");
  private volatile Process process;

  /**
   * Starts the {@linkplain RedisBinary#preferred preferred} binary, with no persistence.
   *
   * @param config lines of redis.conf, such as {@code "maxmemory 10mb"}
   */
  public static RedisProcess start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts the given binary, or skips the test if the machine lacks it. */
  public static RedisProcess start(RedisBinary binary, String... config) {
    return new RedisProcess(binary, false, List.of(config));
  }

  RedisProcess(RedisBinary binary, boolean sentinel, List<String> config) {
    this(binary, sentinel, null, config);
  }

  RedisProcess(
      RedisBinary binary, boolean sentinel, @Nullable TlsCertificate tls, List<String> config) {
    this.announcedPort = tls == null ? port : Ports.free();
    this.executable = binary.executable();
    this.sentinel = sentinel;
    List<String> lines = new ArrayList<>();
    lines.addAll(List.of("bind " + Ports.LOOPBACK, "port " + port, RespConnection.USER_CONFIG));
    if (!sentinel) {
      lines.addAll(List.of("save \"\"", "repl-diskless-sync-delay 0"));
      if (executable.major() >= 7) {
        lines.add("enable-debug-command local");
      }
    }
    if (tls != null) {
      lines.addAll(tls.config(announcedPort));
    }
    lines.addAll(config);
    try {
      Files.write(directory.resolve("redis.conf"), lines);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    process = launch();
    SharedServers.announce(description());
  }

  @Override
  public String host() {
    return Ports.LOOPBACK;
  }

  @Override
  public int port() {
    return port;
  }

  /** The port for clients and peers: that for TLS if there is one. The kit uses {@link #port}. */
  public int announcedPort() {
    return announcedPort;
  }

  boolean listensOn(long anyPort) {
    return anyPort == port || anyPort == announcedPort;
  }

  @Override
  public String description() {
    return executable.product()
        + " "
        + executable.version()
        + ", a process from "
        + executable.origin();
  }

  public long pid() {
    return process.pid();
  }

  public boolean isAlive() {
    return process.isAlive();
  }

  /** Writes a snapshot for {@link #startFromSnapshot}. */
  public void save() {
    command("SAVE");
  }

  /** Ends the server with SIGKILL, and waits until it is gone. */
  public void kill() {
    Processes.kill(process);
  }

  /** Ends the server with SIGTERM, and waits until it is gone. It writes no snapshot. */
  public void stop() {
    process.destroy();
    Processes.awaitExit(process, Wait.PATIENCE);
  }

  /** SIGSTOP: sockets stay open, and nothing is answered. */
  public void freeze() {
    Processes.freeze(process);
  }

  /** SIGCONT. */
  public void thaw() {
    Processes.signal(process, "CONT");
  }

  /** Starts again on the same port with no data, after killing the server if it still runs. */
  public void startEmpty() {
    kill();
    try {
      Files.deleteIfExists(snapshot());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    process = launch();
  }

  /**
   * Starts again on the same port with the data of the last {@link #save}, after killing the server
   * if it still runs. Returns once that data is loaded.
   */
  public void startFromSnapshot() {
    if (!Files.exists(snapshot())) {
      throw new IllegalStateException("There is no snapshot; call save() first");
    }
    kill();
    process = launch();
  }

  /** What the server has logged since it last started. */
  public String log() {
    try {
      return new String(Files.readAllBytes(directory.resolve("log")), UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    kill();
  }

  @Override
  public String toString() {
    return executable.product() + " " + executable.version() + " on port " + port;
  }

  private Path snapshot() {
    return directory.resolve("dump.rdb");
  }

  private Process launch() {
    List<String> command = new ArrayList<>();
    command.add(executable.file().toString());
    command.add(directory.resolve("redis.conf").toString());
    if (sentinel) {
      command.add("--sentinel");
    }
    Process started =
        Processes.start(
            new ProcessBuilder(command)
                .directory(directory.toFile())
                .redirectErrorStream(true)
                .redirectOutput(directory.resolve("log").toFile()));
    // The log is asked, not the port, where a stranger might answer.
    String ready = sentinel ? "+monitor" : "eady to accept connections";
    Wait.until("Redis is ready", () -> !started.isAlive() || log().contains(ready));
    if (!started.isAlive()) {
      throw new IllegalStateException("redis-server did not start:\n" + log());
    }
    return started;
  }
}
