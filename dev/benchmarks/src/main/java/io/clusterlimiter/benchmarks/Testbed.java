package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.Ports;
import io.clusterlimiter.testkit.TcpProxy;
import io.lettuce.core.RedisClient;
import io.lettuce.core.resource.ClientResources;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.nio.NioEventLoopGroup;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.function.Supplier;
import java.util.logging.Level;
import java.util.logging.Logger;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.locks.InterProcessSemaphoreV2;
import org.apache.curator.retry.ExponentialBackoffRetry;
import org.jspecify.annotations.Nullable;
import org.redisson.Redisson;
import org.redisson.api.RPermitExpirableSemaphore;
import org.redisson.api.RedissonClient;
import org.redisson.config.Config;
import org.redisson.config.SingleServerConfig;

/**
 * The servers, started when first needed, and how each contender is set up on them. Every member
 * has a client and connections of its own; the members of one library share its I/O threads.
 */
final class Testbed implements AutoCloseable {
  /** Lettuce's default, given to Redisson too. */
  private static final int IO_THREADS = Math.max(2, Runtime.getRuntime().availableProcessors());

  /** Held here because a logger that is collected forgets its level. */
  private static final Logger TIMER_LOG = Logger.getLogger("io.netty.util.HashedWheelTimer");

  static {
    // Each Redisson client has a timer, and Netty objects to so many in one JVM.
    TIMER_LOG.setLevel(Level.OFF);
  }

  /** A contender's members for one workload, and the running totals of their Redis. */
  record Team(List<Member> members, Supplier<Usage> server) {}

  private final Scope lasting = new Scope();
  private final Map<String, Redis> redises = new HashMap<>();
  private @Nullable ClientResources lettuceThreads;
  private @Nullable EventLoopGroup redissonThreads;
  private int zooKeeperPort;

  /** Returns the Redis of our members on loopback. */
  Redis redis() {
    return redis(Contender.OURS, Duration.ZERO);
  }

  /** Each team has its own, so that one's renewals and pings are not charged to another. */
  Redis redis(Contender contender, Duration oneWay) {
    return redises.computeIfAbsent(contender + " " + oneWay, key -> lasting.own(new Redis()));
  }

  /** Connects the workload's members, so far from their server. They leave with the scope. */
  Team join(Contender contender, Duration oneWay, Workload workload, Scope scope) throws Exception {
    String name = workload.name() + "-" + oneWay.toNanos();
    int limit = workload.limit();
    List<Integer> threads = workload.threads();
    return switch (contender) {
      case IDEAL -> {
        Member shared = Member.of(new Semaphore(limit, true));
        yield new Team(Collections.nCopies(threads.size(), shared), () -> Usage.NONE);
      }
      case OURS, REDISSON -> {
        Redis redis = redis(contender, oneWay);
        String url = oneWay.isZero() ? redis.url() : slow(redis.newProxy(), oneWay, scope).url();
        Parallel.Step<Integer, Member> member =
            contender == Contender.OURS
                ? count -> Member.of(connect(RedisLimiter.builder(name, limit), url, scope))
                : count -> redisson(url, name, limit, count, scope);
        yield new Team(Parallel.map(threads, member), redis::usage);
      }
      case CURATOR -> {
        int port =
            oneWay.isZero()
                ? zooKeeperPort()
                : slow(TcpProxy.to(Ports.LOOPBACK, zooKeeperPort()), oneWay, scope).port();
        // A ZooKeeper client takes a tenth of a second to close, so they close side by side.
        List<Scope> clients = threads.stream().map(count -> new Scope()).toList();
        scope.onClose(() -> Parallel.closeAll(clients));
        yield new Team(
            Parallel.map(clients, client -> curator(port, name, limit, client)), () -> Usage.NONE);
      }
      case UNFAIR, RESILIENCE4J -> throw new IllegalArgumentException(contender + " is for JMH");
    };
  }

  /** Builds a member on a client of its own, since limiters on one URL would share connections. */
  Limiter connect(RedisLimiter.Builder builder, String url, Scope scope) {
    RedisClient client = scope.own(RedisClient.create(lettuceThreads(), url));
    return scope.own(builder.client(client).build());
  }

  /** As {@link #connect}, with a cap for each key. */
  KeyedLimiter connectPerKey(RedisLimiter.Builder builder, int perKey, String url, Scope scope) {
    RedisClient client = scope.own(RedisClient.create(lettuceThreads(), url));
    return scope.own(builder.client(client).buildPerKey(perKey));
  }

  /** Returns a client for a member of so many threads. */
  RedissonClient redissonClient(String url, int threads, Scope scope) {
    Config config = new Config().setEventLoopGroup(redissonThreads());
    SingleServerConfig server = config.useSingleServer().setAddress(url);
    // The pool still grows as it likes. More idle connections than callers only burden the proxy.
    server.setConnectionMinimumIdleSize(Math.min(threads, server.getConnectionMinimumIdleSize()));
    RedissonClient client = Redisson.create(config);
    scope.onClose(client::shutdown);
    return client;
  }

  private Member redisson(String url, String name, int limit, int threads, Scope scope) {
    RedissonClient client = redissonClient(url, threads, scope);
    RPermitExpirableSemaphore semaphore = client.getPermitExpirableSemaphore(name);
    semaphore.trySetPermits(limit);
    return new Member() {
      @Override
      public AutoCloseable acquire() throws InterruptedException {
        String id = semaphore.acquire(10, SECONDS);
        return () -> semaphore.release(id);
      }

      @Override
      public @Nullable AutoCloseable tryAcquire() throws InterruptedException {
        String id = semaphore.tryAcquire(0, 10, SECONDS);
        return id == null ? null : () -> semaphore.release(id);
      }
    };
  }

  private static Member curator(int port, String name, int limit, Scope scope) throws Exception {
    CuratorFramework client =
        scope.own(
            CuratorFrameworkFactory.newClient(
                Ports.LOOPBACK + ":" + port, new ExponentialBackoffRetry(1000, 3)));
    client.start();
    if (!client.blockUntilConnected(60, SECONDS)) {
      throw new IOException("ZooKeeper does not answer on port " + port);
    }
    // Threads that share one recipe object all wake, and all ask the server, at each release.
    return () -> new InterProcessSemaphoreV2(client, "/" + name, limit).acquire();
  }

  private static TcpProxy slow(TcpProxy proxy, Duration oneWay, Scope scope) {
    scope.own(proxy).delay(oneWay);
    return proxy;
  }

  private int zooKeeperPort() throws IOException {
    if (zooKeeperPort == 0) {
      zooKeeperPort = ZooKeeper.start(lasting);
    }
    return zooKeeperPort;
  }

  private synchronized ClientResources lettuceThreads() {
    if (lettuceThreads == null) {
      ClientResources threads = ClientResources.builder().ioThreadPoolSize(IO_THREADS).build();
      lasting.onClose(() -> threads.shutdown(0, 5, SECONDS).get());
      lettuceThreads = threads;
    }
    return lettuceThreads;
  }

  @SuppressWarnings("deprecation") // Redisson's manual allows this class, not its successor.
  private synchronized EventLoopGroup redissonThreads() {
    if (redissonThreads == null) {
      EventLoopGroup threads = new NioEventLoopGroup(IO_THREADS);
      lasting.onClose(() -> threads.shutdownGracefully(0, 5, SECONDS).get());
      redissonThreads = threads;
    }
    return redissonThreads;
  }

  @Override
  public void close() {
    lasting.close();
  }
}
