package io.clusterlimiter.benchmarks;

import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RespConnection;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;

/** A Redis process, read over one lasting connection so that looking costs it next to nothing. */
final class Redis implements AutoCloseable {
  private final RedisProcess process = RedisProcess.start();
  private final RespConnection monitor = process.connect();

  String url() {
    return process.url();
  }

  TcpProxy newProxy() {
    return TcpProxy.to(process);
  }

  Usage usage() {
    return Usage.parse(info("cpu") + info("commandstats"));
  }

  String version() {
    return field("server", "redis_version");
  }

  long usedMemory() {
    return Long.parseLong(field("memory", "used_memory"));
  }

  long connections() {
    return Long.parseLong(field("clients", "connected_clients"));
  }

  void awaitOlderThan(Duration age) throws InterruptedException {
    // The uptime is a difference of whole seconds, so it may be nearly one too high.
    while (Long.parseLong(field("server", "uptime_in_seconds")) <= age.toSeconds() + 1) {
      Thread.sleep(200);
    }
  }

  @Override
  public void close() {
    try (process) {
      monitor.close();
    }
  }

  private String field(String section, String name) {
    return info(section)
        .lines()
        .filter(line -> line.startsWith(name + ":"))
        .map(line -> line.substring(name.length() + 1))
        .findFirst()
        .orElseThrow();
  }

  private String info(String section) {
    return String.valueOf(monitor.command("INFO", section));
  }
}
