package io.clusterlimiter.demo;

import io.clusterlimiter.testkit.ChildJvm;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;

/** The services' JVMs. What they report goes into the ledger. */
final class Fleet implements AutoCloseable {
  private final Map<String, ChildJvm> jvms = new LinkedHashMap<>();
  private final Set<String> killed = new HashSet<>();
  private final AtomicInteger stopped = new AtomicInteger();
  private final String jdbcUrl;
  private final String redisUrl;
  private final String limiterName;
  private final Ledger ledger;

  Fleet(String jdbcUrl, String redisUrl, String limiterName, Ledger ledger) {
    this.jdbcUrl = jdbcUrl;
    this.redisUrl = redisUrl;
    this.limiterName = limiterName;
    this.ledger = ledger;
  }

  void start(String name, String firstOrder) {
    ChildJvm jvm = ChildJvm.start(Service.class, name, jdbcUrl, limiterName);
    jvms.put(name, jvm);
    ledger.timeline.started(name);
    jvm.onLine(this::hear);
    jvm.send(redisUrl.strip());
    jvm.send(firstOrder);
  }

  private void hear(String line) {
    String[] words = line.split(" ", 2);
    switch (words[0]) {
      case "done" -> ledger.queryDone();
      case "failed" -> ledger.queryFailed(words[1]);
      case "refused" -> ledger.connectionRefused(words[1]);
      case "stopped" -> stopped.incrementAndGet();
      default -> System.err.println(line);
    }
  }

  void order(String order) {
    jvms.values().forEach(jvm -> jvm.send(order));
  }

  boolean allStopped() {
    return stopped.get() == jvms.size();
  }

  void kill(String name) {
    Objects.requireNonNull(jvms.get(name)).kill();
    killed.add(name);
  }

  boolean wasKilled(String name) {
    return killed.contains(name);
  }

  /** Returns every service that was ever started, oldest first. */
  List<String> names() {
    return List.copyOf(jvms.keySet());
  }

  boolean isAlive(String name) {
    return Objects.requireNonNull(jvms.get(name)).isAlive();
  }

  @Override
  public void close() {
    jvms.values().forEach(ChildJvm::close);
  }
}
