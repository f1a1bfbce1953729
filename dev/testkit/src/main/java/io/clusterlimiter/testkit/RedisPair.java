package io.clusterlimiter.testkit;

import java.util.List;

/** A primary and its replica, with failover in the test's hands. */
public final class RedisPair implements AutoCloseable {
  private final RedisProcess primary;
  private final RedisProcess replica;
  private final TcpProxy replication;

  public static RedisPair start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts both with the same lines of redis.conf, and waits until the replica is in step. */
  public static RedisPair start(RedisBinary binary, String... config) {
    return new RedisPair(RedisProcess.start(binary, config), RedisProcess.start(binary, config));
  }

  /** Makes one running server the replica of another. Closing the pair closes both. */
  public static RedisPair of(RedisProcess primary, RedisProcess replica) {
    return new RedisPair(primary, replica);
  }

  private RedisPair(RedisProcess primary, RedisProcess replica) {
    this.primary = primary;
    this.replica = replica;
    replication = TcpProxy.to(primary);
    Replication.follow(replica, replication.port());
    awaitReplica();
  }

  /** The server that started as the primary. */
  public RedisProcess primary() {
    return primary;
  }

  /** The server that started as the replica. */
  public RedisProcess replica() {
    return replica;
  }

  /** The network between the two. Make it a black hole, and the replica goes stale. */
  public TcpProxy replication() {
    return replication;
  }

  /** Waits until the replica has everything that the primary has written so far. */
  public void awaitReplica() {
    Replication.awaitInStep(primary, List.of(replica));
  }

  /** Kills the primary and promotes the replica, with whatever it has. Returns the new primary. */
  public RedisProcess failOver() {
    primary.kill();
    replication.refuse();
    replica.command("REPLICAOF", "NO", "ONE");
    return replica;
  }

  @Override
  public void close() {
    replication.close();
    replica.close();
    primary.close();
  }
}
