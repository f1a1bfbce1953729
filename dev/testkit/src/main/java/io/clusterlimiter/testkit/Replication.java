package io.clusterlimiter.testkit;

import java.util.List;
import java.util.Map;

/** What pairs, Sentinel and Cluster share. */
final class Replication {
  /** The lines of redis.conf that let a replica in, whatever the default user may do. */
  static final List<String> CREDENTIALS = List.of("masteruser testkit", "masterauth testkit");

  private Replication() {}

  static void follow(RedisServer replica, int port) {
    replica.command("CONFIG", "SET", "masteruser", "testkit");
    replica.command("CONFIG", "SET", "masterauth", "testkit");
    replica.command("REPLICAOF", Ports.LOOPBACK, Integer.toString(port));
  }

  static boolean isPrimary(RedisServer server) {
    return "master".equals(server.info("replication").get("role"));
  }

  static void awaitInStep(RedisServer primary, List<? extends RedisServer> replicas) {
    long written = offset(primary.info("replication"));
    for (RedisServer replica : replicas) {
      Wait.until(
          replica + " is in step with " + primary,
          () -> {
            Map<String, String> info = replica.info("replication");
            return "up".equals(info.get("master_link_status")) && offset(info) >= written;
          });
    }
    // After a full sync the primary sends nothing more until the replica has acknowledged it.
    Wait.until(
        primary + " streams to its replicas",
        () -> {
          try (RespConnection connection = primary.connect()) {
            connection.command("PUBLISH", "testkit", "");
            Object acknowledged = connection.command("WAIT", "" + replicas.size(), "100");
            return acknowledged instanceof Long count && count >= replicas.size();
          }
        });
  }

  private static long offset(Map<String, String> info) {
    return Long.parseLong(info.getOrDefault("master_repl_offset", "0"));
  }
}
