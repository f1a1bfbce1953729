package io.clusterlimiter.testkit;

import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A real Redis: a container where a Docker engine answers, otherwise a process. To kill, freeze or
 * restart one, start a {@link RedisProcess}.
 */
public interface RedisServer extends AutoCloseable {

  /** This JVM's common server. Use names of your own on it, and do not flush or close it. */
  static RedisServer shared() {
    return SharedServers.redis();
  }

  /**
   * Starts a server with no persistence.
   *
   * @param config lines of redis.conf, such as {@code "maxmemory 10mb"}
   */
  static RedisServer start(String... config) {
    return RedisBinary.chosen().isEmpty() && Docker.answers()
        ? new RedisContainer(List.of(config))
        : RedisProcess.start(config);
  }

  String host();

  int port();

  /** {@code redis://host:port}, without credentials. */
  default String url() {
    return "redis://" + host() + ":" + port();
  }

  /** Which Redis this is and where it came from. */
  String description();

  /**
   * Runs one command on a connection of its own, as a user with every right, whatever password or
   * rules the default user has.
   *
   * @return a {@code String}, a {@code Long}, a {@code List} of replies, or null
   * @throws RedisReplyException if Redis answers with an error
   */
  default @Nullable Object command(String... words) {
    try (RespConnection connection = connect()) {
      return connection.command(words);
    }
  }

  /** Runs a command whose reply is a string or a number, and returns it as text. */
  default String text(String... words) {
    return Objects.requireNonNull(command(words), "Redis replied with nil").toString();
  }

  /** Runs a command whose reply is a list, and returns each element as text. */
  default List<String> list(String... words) {
    List<?> reply = (List<?>) Objects.requireNonNull(command(words), "Redis replied with nil");
    return reply.stream().map(element -> Objects.toString(element)).toList();
  }

  /** Opens a connection with every right, for commands that must share one. */
  default RespConnection connect() {
    return new RespConnection(host(), port());
  }

  /** The fields of one section of {@code INFO}. */
  default Map<String, String> info(String section) {
    Map<String, String> fields = new TreeMap<>();
    text("INFO", section)
        .lines()
        .map(line -> line.split(":", 2))
        .filter(parts -> parts.length == 2)
        .forEach(parts -> fields.put(parts[0], parts[1]));
    return fields;
  }

  /** How many times EVAL and EVALSHA have been called since the server started. */
  default long scriptCalls() {
    Map<String, String> stats = info("commandstats");
    return Stream.of("cmdstat_eval", "cmdstat_evalsha")
        .map(command -> stats.getOrDefault(command, "calls=0"))
        .mapToLong(line -> Long.parseLong(line.split("[=,]", 3)[1]))
        .sum();
  }

  /** The processor time, user and system, that the server has used since it started. */
  default Duration cpuTime() {
    Map<String, String> cpu = info("cpu");
    double seconds =
        Stream.of("used_cpu_user", "used_cpu_sys")
            .mapToDouble(field -> Double.parseDouble(Objects.requireNonNull(cpu.get(field))))
            .sum();
    return Duration.ofNanos(Math.round(seconds * 1e9));
  }

  @Override
  void close();
}
