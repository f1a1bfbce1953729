package io.clusterlimiter.testkit;

import static java.util.stream.Collectors.joining;

import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A primary, a replica and three Sentinels, which fail over after a second of silence. */
public final class RedisSentinel implements AutoCloseable {
  /** The name under which the Sentinels know the primary. */
  public static final String MASTER_NAME = "main";

  private final boolean tls;
  private final List<RedisProcess> servers;
  private final List<RedisProcess> sentinels;

  public static RedisSentinel start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts a deployment whose two data servers have these lines of redis.conf. */
  public static RedisSentinel start(RedisBinary binary, String... config) {
    return new RedisSentinel(binary, null, List.of(config));
  }

  /** Starts one that speaks TLS throughout, or skips the test if the binary cannot. */
  public static RedisSentinel startWithTls(TlsCertificate certificate) {
    RedisBinary.preferred().assumeTls();
    return new RedisSentinel(RedisBinary.preferred(), certificate, List.of());
  }

  private RedisSentinel(
      RedisBinary binary, @Nullable TlsCertificate certificate, List<String> config) {
    tls = certificate != null;
    List<String> lines = new ArrayList<>(Replication.CREDENTIALS);
    lines.addAll(config);
    RedisProcess primary = new RedisProcess(binary, false, certificate, lines);
    RedisProcess replica = new RedisProcess(binary, false, certificate, lines);
    servers = List.of(primary, replica);
    Replication.follow(replica, primary.announcedPort());
    Replication.awaitInStep(primary, List.of(replica));
    List<String> watch =
        List.of(
            "sentinel monitor %s %s %d 2"
                .formatted(MASTER_NAME, primary.host(), primary.announcedPort()),
            "sentinel auth-user " + MASTER_NAME + " testkit",
            "sentinel auth-pass " + MASTER_NAME + " testkit",
            "sentinel down-after-milliseconds " + MASTER_NAME + " 1000",
            "sentinel failover-timeout " + MASTER_NAME + " 3000");
    sentinels =
        Stream.generate(() -> new RedisProcess(binary, true, certificate, watch)).limit(3).toList();
    for (RedisProcess sentinel : sentinels) {
      Wait.until(
          sentinel + " knows its peers and the replica",
          () ->
              sentinel.list("SENTINEL", "SENTINELS", MASTER_NAME).size() == 2
                  && sentinel.text("SENTINEL", "REPLICAS", MASTER_NAME).contains("status, ok"));
    }
  }

  /**
   * {@code redis-sentinel://host:port,host:port,host:port#main}, or with TLS {@code
   * rediss-sentinel} and the certificate's name.
   */
  public String url() {
    return sentinels.stream()
        .map(sentinel -> (tls ? "localhost" : sentinel.host()) + ":" + sentinel.announcedPort())
        .collect(joining(",", tls ? "rediss-sentinel://" : "redis-sentinel://", "#" + MASTER_NAME));
  }

  public List<RedisProcess> sentinels() {
    return sentinels;
  }

  /** The server that the first live Sentinel names as the primary. */
  public RedisProcess primary() {
    return primaryOf(sentinels.stream().filter(RedisProcess::isAlive).findFirst().orElseThrow());
  }

  /** The other server, dead or alive. */
  public RedisProcess replica() {
    return servers.get(1 - servers.indexOf(primary()));
  }

  /** Kills the primary, and returns its successor once every live Sentinel names it. */
  public RedisProcess failOver() {
    RedisProcess successor = replica();
    primary().kill();
    return awaitPrimary(successor);
  }

  /**
   * Has a Sentinel promote the replica while the primary lives, and returns it once every live
   * Sentinel names it. The old primary goes on serving until they demote it, some seconds later.
   */
  public RedisProcess switchOver() {
    RedisProcess successor = replica();
    sentinels.get(0).command("SENTINEL", "FAILOVER", MASTER_NAME);
    return awaitPrimary(successor);
  }

  @Override
  public void close() {
    sentinels.forEach(RedisProcess::close);
    servers.forEach(RedisProcess::close);
  }

  private RedisProcess awaitPrimary(RedisProcess successor) {
    Wait.until(
        "the Sentinels name " + successor,
        () ->
            sentinels.stream()
                .filter(RedisProcess::isAlive)
                .allMatch(sentinel -> primaryOf(sentinel).equals(successor)));
    return successor;
  }

  private RedisProcess primaryOf(RedisProcess sentinel) {
    List<String> address = sentinel.list("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MASTER_NAME);
    int port = Integer.parseInt(address.get(1));
    return servers.stream().filter(server -> server.listensOn(port)).findFirst().orElseThrow();
  }
}
