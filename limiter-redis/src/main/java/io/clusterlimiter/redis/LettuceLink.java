package io.clusterlimiter.redis;

import io.lettuce.core.RedisURI;
import io.lettuce.core.protocol.CommandType;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import java.util.function.Function;
import java.util.function.LongFunction;
import java.util.function.Supplier;

/**
 * The link itself. Each call moves to the {@link IoThread}, where a {@link Topology} picks a {@link
 * Node}, whose {@link Session} carries it.
 */
final class LettuceLink implements Link {
  private static final Duration SCAN_TIMEOUT = Duration.ofSeconds(5);
  private static final String CLOSED = "the link to it is closed";

  private final String description;
  private final int database;
  private final int replicas;
  private final IoThread io = new IoThread();
  private final Dialer dialer;
  private final Topology topology;
  private final Subscriptions subscriptions;

  /** Confined to the I/O thread. */
  private boolean closed;

  LettuceLink(Deployment deployment, int replicas) {
    this.description = deployment.describe();
    this.database = deployment.dataNode().getDatabase();
    this.replicas = replicas;
    this.dialer = new Dialer(deployment, io);
    Function<RedisURI, Node> newNode = uri -> new Node(uri, dialer, io);
    this.topology =
        deployment.kind() == RedisUrl.Kind.SENTINEL
            ? new SentinelTopology(deployment, newNode, io)
            : new SlotTopology(deployment, newNode, this::relocate, io);
    this.subscriptions = new Subscriptions(topology, io);
    io.onEachTick(this::tick);
  }

  private void relocate() {
    subscriptions.relocate();
  }

  private void tick() {
    if (!closed) {
      topology.tick();
      subscriptions.tick();
    }
  }

  @Override
  public CompletableFuture<List<Object>> run(
      Script script, List<String> keys, LongFunction<List<String>> arguments, Duration timeout) {
    return onIoThread(new ScriptCall(topology, replicas, script, keys, arguments, timeout)::start);
  }

  @Override
  public CompletableFuture<Void> subscribe(List<String> channels, Listener listener) {
    List<String> distinct = channels.stream().distinct().toList();
    return onIoThread(() -> subscriptions.add(distinct, listener));
  }

  @Override
  public CompletableFuture<Void> unsubscribe(Listener listener) {
    return onIoThread(() -> subscriptions.remove(listener)).exceptionally(linkClosed -> null);
  }

  @Override
  public CompletableFuture<List<String>> scan(String glob) {
    // SCAN may repeat a key.
    Set<String> keys = new TreeSet<>();
    Function<Node, CompletableFuture<Void>> scanNode =
        node -> node.connect(SCAN_TIMEOUT).thenCompose(session -> scan(session, glob, keys));
    return onIoThread(
        () ->
            topology
                .primaries(SCAN_TIMEOUT)
                .thenCompose(primaries -> Stages.all(primaries.stream().map(scanNode).toList()))
                .thenApply(done -> List.copyOf(keys)));
  }

  private static CompletableFuture<Void> scan(Session session, String glob, Set<String> keys) {
    CompletableFuture<Void> done = new CompletableFuture<>();
    scanFrom("0", session, glob, keys, done);
    return done;
  }

  private static void scanFrom(
      String cursor, Session session, String glob, Set<String> keys, CompletableFuture<Void> done) {
    Stages.when(
        session.send(
            CommandType.SCAN, List.of(cursor, "MATCH", glob, "COUNT", "1000"), SCAN_TIMEOUT),
        page -> {
          ((List<?>) page.get(1)).forEach(key -> keys.add((String) key));
          if (page.get(0).equals("0")) {
            done.complete(null);
          } else {
            scanFrom((String) page.get(0), session, glob, keys, done);
          }
        },
        done::completeExceptionally);
  }

  @Override
  public int database() {
    return database;
  }

  @Override
  public String describe() {
    return description;
  }

  /** Queues even on the I/O thread, so that a callback never re-enters the code that calls it. */
  private <T> CompletableFuture<T> onIoThread(Supplier<CompletableFuture<T>> work) {
    CompletableFuture<T> result = new CompletableFuture<>();
    Runnable task =
        () -> {
          try {
            if (closed) {
              throw RedisErrors.unavailable(description, CLOSED, null);
            }
            Stages.when(work.get(), result::complete, result::completeExceptionally);
          } catch (RuntimeException e) {
            result.completeExceptionally(e);
          }
        };
    try {
      io.loop().execute(task);
    } catch (RejectedExecutionException e) {
      result.completeExceptionally(RedisErrors.unavailable(description, CLOSED, e));
    }
    return result;
  }

  @Override
  public void close() {
    io.close(
        () -> {
          closed = true;
          subscriptions.close(RedisErrors.unavailable(description, CLOSED, null));
          topology.close(CLOSED);
          dialer.close();
        });
  }
}
