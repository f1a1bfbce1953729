package io.clusterlimiter.testkit;

import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A Redis Cluster of three primaries, each with a replica, that fails over after two seconds. */
public final class RedisCluster implements AutoCloseable {
  private static final int SHARDS = 3;
  private static final int SLOTS = 16_384;

  /** Node {@code i} and node {@code i + SHARDS} are one shard. */
  private final List<RedisProcess> nodes;

  public static RedisCluster start(String... config) {
    return start(RedisBinary.preferred(), config);
  }

  /** Starts a cluster whose nodes have these lines of redis.conf. */
  public static RedisCluster start(RedisBinary binary, String... config) {
    return start(binary, null, List.of(config));
  }

  private static RedisCluster start(
      RedisBinary binary, @Nullable TlsCertificate certificate, List<String> config) {
    List<String> lines = new ArrayList<>(Replication.CREDENTIALS);
    lines.add("cluster-enabled yes");
    lines.add("cluster-node-timeout 2000");
    lines.add("cluster-replica-validity-factor 0");
    lines.add("cluster-allow-replica-migration no");
    lines.addAll(config);
    RedisCluster cluster = new RedisCluster(binary, certificate, lines);
    cluster.form();
    return cluster;
  }

  /** Starts one that speaks TLS throughout, or skips the test if the binary cannot. */
  public static RedisCluster startWithTls(TlsCertificate certificate) {
    RedisBinary.preferred().assumeTls();
    return start(RedisBinary.preferred(), certificate, List.of());
  }

  private RedisCluster(
      RedisBinary binary, @Nullable TlsCertificate certificate, List<String> config) {
    nodes =
        Stream.generate(() -> new RedisProcess(binary, false, certificate, config))
            .limit(2 * SHARDS)
            .toList();
  }

  /** Every node, dead or alive. Any of them serves as a seed. */
  public List<RedisProcess> nodes() {
    return nodes;
  }

  /** The live primary that owns this key's slot. */
  public RedisProcess primaryOf(String key) {
    return ownerSeenBy(liveNodes().get(0), slotOf(key));
  }

  /** The other node of that primary's shard. */
  public RedisProcess replicaOf(String key) {
    return partnerOf(primaryOf(key));
  }

  /** Moves this key's slot, with its keys, to another primary, and returns that primary. */
  public RedisProcess moveSlot(String key) {
    return moveSlot(key, () -> {});
  }

  /**
   * As {@link #moveSlot(String)}, and runs {@code halfway} when the first key has moved and the
   * others have not: clients then get ASK and TRYAGAIN.
   */
  public RedisProcess moveSlot(String key, Runnable halfway) {
    String slot = Integer.toString(slotOf(key));
    RedisProcess from = primaryOf(key);
    List<RedisProcess> primaries = liveNodes().stream().filter(Replication::isPrimary).toList();
    RedisProcess to = primaries.get((primaries.indexOf(from) + 1) % primaries.size());
    to.command("CLUSTER", "SETSLOT", slot, "IMPORTING", idOf(from));
    from.command("CLUSTER", "SETSLOT", slot, "MIGRATING", idOf(to));
    moveOneKey(slot, from, to);
    halfway.run();
    Wait.until("slot " + slot + " is empty", () -> !moveOneKey(slot, from, to));
    to.command("CLUSTER", "SETSLOT", slot, "NODE", idOf(to));
    from.command("CLUSTER", "SETSLOT", slot, "NODE", idOf(to));
    return awaitOwner(key, to);
  }

  /** Kills the primary of this key, and returns its successor once the cluster is whole again. */
  public RedisProcess failOver(String key) {
    RedisProcess successor = replicaOf(key);
    primaryOf(key).kill();
    return awaitOwner(key, successor);
  }

  /** Swaps the primary of this key with its replica, losing no write, and returns the new one. */
  public RedisProcess switchOver(String key) {
    RedisProcess successor = replicaOf(key);
    successor.command("CLUSTER", "FAILOVER");
    awaitOwner(key, successor);
    Replication.awaitInStep(successor, List.of(partnerOf(successor)));
    return successor;
  }

  @Override
  public void close() {
    nodes.forEach(RedisProcess::close);
  }

  private void form() {
    for (int i = 0; i < nodes.size(); i++) {
      nodes.get(i).command("CLUSTER", "SET-CONFIG-EPOCH", Integer.toString(i + 1));
    }
    for (int shard = 0; shard < SHARDS; shard++) {
      Stream<String> slots =
          IntStream.range(shard * SLOTS / SHARDS, (shard + 1) * SLOTS / SHARDS)
              .mapToObj(Integer::toString);
      nodes
          .get(shard)
          .command(Stream.concat(Stream.of("CLUSTER", "ADDSLOTS"), slots).toArray(String[]::new));
    }
    for (int i = 0; i < nodes.size(); i++) {
      for (RedisProcess other : nodes.subList(i + 1, nodes.size())) {
        nodes
            .get(i)
            .command("CLUSTER", "MEET", other.host(), Integer.toString(other.announcedPort()));
      }
    }
    for (RedisProcess primary : nodes.subList(0, SHARDS)) {
      RedisProcess replica = partnerOf(primary);
      String id = idOf(primary);
      Wait.until("the nodes meet", () -> replica.text("CLUSTER", "NODES").contains(id));
      replica.command("CLUSTER", "REPLICATE", id);
    }
    for (RedisProcess primary : nodes.subList(0, SHARDS)) {
      Replication.awaitInStep(primary, List.of(partnerOf(primary)));
    }
    for (RedisProcess node : nodes) {
      Wait.until(
          node + " sees the whole cluster",
          () ->
              isWhole(node)
                  && node.text("CLUSTER", "NODES").lines().filter(n -> n.contains("slave")).count()
                      == SHARDS);
    }
  }

  private static boolean moveOneKey(String slot, RedisProcess from, RedisProcess to) {
    List<String> keys = from.list("CLUSTER", "GETKEYSINSLOT", slot, "1");
    for (String key : keys) {
      String port = Integer.toString(to.announcedPort());
      from.command("MIGRATE", to.host(), port, key, "0", "60000", "AUTH2", "testkit", "testkit");
    }
    return !keys.isEmpty();
  }

  private RedisProcess awaitOwner(String key, RedisProcess owner) {
    int slot = slotOf(key);
    Wait.until(
        "every node knows that " + owner + " owns slot " + slot,
        () -> liveNodes().stream().allMatch(n -> isWhole(n) && ownerSeenBy(n, slot).equals(owner)));
    return owner;
  }

  private RedisProcess ownerSeenBy(RedisProcess observer, int slot) {
    if (observer.command("CLUSTER", "SLOTS") instanceof List<?> ranges) {
      for (Object element : ranges) {
        List<?> range = (List<?>) element;
        if ((Long) range.get(0) <= slot && slot <= (Long) range.get(1)) {
          long port = (Long) ((List<?>) range.get(2)).get(1);
          return nodes.stream().filter(node -> node.listensOn(port)).findFirst().orElseThrow();
        }
      }
    }
    throw new IllegalStateException(observer + " knows no owner of slot " + slot);
  }

  private int slotOf(String key) {
    return Integer.parseInt(liveNodes().get(0).text("CLUSTER", "KEYSLOT", key));
  }

  private RedisProcess partnerOf(RedisProcess node) {
    return nodes.get((nodes.indexOf(node) + SHARDS) % nodes.size());
  }

  private List<RedisProcess> liveNodes() {
    return nodes.stream().filter(RedisProcess::isAlive).toList();
  }

  private static boolean isWhole(RedisProcess node) {
    return node.text("CLUSTER", "INFO").contains("cluster_state:ok");
  }

  private static String idOf(RedisProcess node) {
    return node.text("CLUSTER", "MYID");
  }
}
