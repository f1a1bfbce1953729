package io.clusterlimiter.it.topology;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatExceptionOfType;
import static org.junit.jupiter.api.parallel.ExecutionMode.CONCURRENT;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisCluster;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RedisSentinel;
import io.clusterlimiter.testkit.RedisServer;
import io.lettuce.core.ClientOptions;
import io.lettuce.core.CredentialsProvider;
import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisCredentials;
import io.lettuce.core.RedisURI;
import io.lettuce.core.Subscription;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.codec.StringCodec;
import io.lettuce.core.output.StatusOutput;
import io.lettuce.core.protocol.Command;
import io.lettuce.core.protocol.ProtocolKeyword;
import io.lettuce.core.protocol.ProtocolVersion;
import io.lettuce.core.resource.ClientResources;
import io.lettuce.core.resource.NettyCustomizer;
import io.netty.channel.Channel;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;

/** A client's provider changes the login from blue to green while a limiter is in use. */
@Execution(CONCURRENT)
class NewLoginTest {
  private static final String PASSWORD = "s3cret";

  private final Deque<AutoCloseable> opened = new ArrayDeque<>();
  private final Provider provider = new Provider();

  @AfterEach
  void closeAll() throws Exception {
    while (!opened.isEmpty()) {
      opened.pop().close();
    }
    eventually(() -> assertThat(provider.subscribers).isEmpty());
  }

  @ParameterizedTest
  @EnumSource
  void streamedLoginReachesEverySocket(ProtocolVersion protocol) throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    provider.streams = true;
    RedisLimiter.Builder members = builder("orders").client(client(redis, protocol));
    Limiter limiter = closing(members.build());
    String commandSocket = idsOf(redis, "blue").get(0);

    assertFollowsTheStream(limiter, redis);

    assertThat(idsOf(redis, "green")).as("sockets that were kept").contains(commandSocket);
  }

  @Test
  void streamedLoginReachesThePrimaryUnderSentinel() throws Exception {
    RedisSentinel sentinel = closing(RedisSentinel.start());
    RedisProcess first = sentinel.sentinels().get(0);
    provider.streams = true;
    RedisURI uri =
        RedisURI.Builder.sentinel(first.host(), first.port(), RedisSentinel.MASTER_NAME)
            .withAuthentication(provider)
            .build();
    RedisProcess primary = withUsers(sentinel.primary());

    assertFollowsTheStream(
        closing(builder("orders").client(closing(RedisClient.create(uri))).build()), primary);
  }

  @Test
  void streamedLoginReachesAClusterNodeThatIsNoSeed() throws Exception {
    RedisCluster cluster = closing(RedisCluster.start());
    cluster.nodes().forEach(NewLoginTest::withUsers);
    provider.streams = true;
    RedisClusterClient client =
        closing(RedisClusterClient.create(uri(cluster.replicaOf("orders"))));

    assertFollowsTheStream(
        closing(builder("orders").client(client).build()), cluster.primaryOf("orders"));
  }

  @Test
  void loginThatIsSetOnTheClientsUriIsUsedFromTheNextConnection() throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    RedisURI uri = uri(redis);
    Limiter limiter = closing(builder("orders").client(closing(RedisClient.create(uri))).build());

    uri.setAuthentication("green", PASSWORD.toCharArray());
    redis.command("ACL", "DELUSER", "blue");

    assertThat(limiter.status().members()).hasSize(1);
    assertThat(idsOf(redis, "green")).isNotEmpty();
  }

  private void assertFollowsTheStream(Limiter limiter, RedisProcess redis) throws Exception {
    Permit held = closing(limiter.acquire());

    provider.change("green", PASSWORD);

    eventually(() -> assertThat(idsOf(redis, "blue")).isEmpty());
    redis.command("ACL", "DELUSER", "blue");
    assertThat(held.isValid()).isTrue();
    // With this lease only a push can bring the news in time.
    try (Limiter other = builder("orders").url(redis.url()).build()) {
      other.setLimit(7);
      eventually(() -> assertThat(limiter.limit()).isEqualTo(7));
    }
  }

  @ParameterizedTest
  @EnumSource
  void streamedLoginThatIsWrongLeavesTheOldOneInUse(ProtocolVersion protocol) throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    provider.streams = true;
    Limiter limiter = closing(builder("orders").client(client(redis, protocol)).build());
    List<String> sockets = idsOf(redis, "blue");

    provider.change("green", "wrong");

    eventually(() -> assertThat(redis.list("ACL", "LOG")).isNotEmpty());
    limiter.setLimit(2);
    assertThat(idsOf(redis, "blue")).isEqualTo(sockets);
  }

  @ParameterizedTest
  @CsvSource({"RESP3, -@all", "RESP2, -@all", "RESP3, resetkeys", "RESP3, -time", "RESP2, -time"})
  void refusalThatANewLoginCuresFailsNobody(ProtocolVersion protocol, String rule)
      throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    Limiter limiter = closing(builder("orders").client(client(redis, protocol)).build());
    Permit held = closing(limiter.acquire());
    provider.change("green", PASSWORD);
    redis.command("ACL", "SETUSER", "blue", rule);

    CompletableFuture<Permit> waiter = limiter.acquireAsync(1);
    limiter.setLimit(2);

    resultOf(waiter).close();
    assertThat(held.isValid()).isTrue();
    assertThat(redis.list("ACL", "LOG")).isNotEmpty();
    eventually(() -> assertThat(idsOf(redis, "blue")).isEmpty());
  }

  @Test
  void socketWhoseLoginHasLapsedIsReplaced() throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start("requirepass " + PASSWORD)));
    List<Channel> channels = new CopyOnWriteArrayList<>();
    NettyCustomizer spy =
        new NettyCustomizer() {
          @Override
          public void afterChannelInitialized(Channel channel) {
            channels.add(channel);
          }
        };
    ClientResources resources = ClientResources.builder().nettyCustomizer(spy).build();
    closing(resources::shutdown);
    RedisClient client = closing(RedisClient.create(resources, uri(redis)));
    client.setOptions(ClientOptions.builder().protocolVersion(ProtocolVersion.RESP2).build());
    Limiter limiter = closing(builder("orders").client(client).build());
    provider.change("green", PASSWORD);
    // RESET logs a socket out, as a managed service does when a token expires.
    ProtocolKeyword keyword = () -> "RESET".getBytes(UTF_8);
    channels.get(0).writeAndFlush(new Command<>(keyword, new StatusOutput<>(StringCodec.UTF8)));
    eventually(() -> assertThat(redis.info("commandstats")).containsKey("cmdstat_reset"));

    resultOf(limiter.acquireAsync(1)).close();

    eventually(() -> assertThat(idsOf(redis, "green")).hasSize(2));
    eventually(() -> assertThat(idsOf(redis, "default")).isEmpty());
  }

  @Test
  void loginThatIsReplacedOnItsWayToRedisDoesNotFailTheBuild() throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    redis.command("ACL", "DELUSER", "blue");
    provider.onAsked = () -> provider.change("green", PASSWORD);

    closing(builder("orders").client(client(redis, ProtocolVersion.RESP3)).build());

    assertThat(idsOf(redis, "green")).hasSize(1);
  }

  @Test
  void wrongPasswordFailsTheWaitersUntilTheProviderHasTheRightOne() throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    Limiter limiter =
        closing(builder("orders").client(client(redis, ProtocolVersion.RESP3)).build());
    closing(limiter.acquire());
    CompletableFuture<Permit> waiter = limiter.acquireAsync(1);

    provider.change("green", PASSWORD + "-wrong");
    redis.command("ACL", "DELUSER", "blue");

    assertThat(failureOf(waiter))
        .isInstanceOf(LimiterConfigurationException.class)
        .hasMessageContaining("WRONGPASS")
        .hasMessageNotContaining(PASSWORD);
    provider.change("green", PASSWORD);
    eventually(() -> assertThat(limiter.stats().isReachable()).isTrue());
  }

  @ParameterizedTest
  @EnumSource
  void refusedNameCostsTheOthersNoSocket(ProtocolVersion protocol) throws Exception {
    RedisProcess redis = withUsers(closing(RedisProcess.start()));
    redis.command("ACL", "SETUSER", "blue", "resetkeys", "~*{orders}*");
    RedisClient client = client(redis, protocol);
    Limiter allowed = closing(builder("orders").client(client).build());
    List<String> sockets = idsOf(redis, "blue");
    int asked = provider.asked.get();

    for (int i = 0; i < 3; i++) {
      assertThatExceptionOfType(LimiterConfigurationException.class)
          .isThrownBy(builder("secrets").client(client)::build)
          .withMessageContaining("NOPERM");
    }

    assertThat(provider.asked).hasValueGreaterThan(asked);
    allowed.tryAcquire(PATIENCE).orElseThrow().close();
    assertThat(idsOf(redis, "blue")).isEqualTo(sockets);
  }

  private <T extends AutoCloseable> T closing(T resource) {
    opened.push(resource);
    return resource;
  }

  private static RedisLimiter.Builder builder(String name) {
    return RedisLimiter.builder(name, 1).lease(Duration.ofHours(1));
  }

  private static RedisProcess withUsers(RedisProcess redis) {
    for (String user : List.of("blue", "green")) {
      redis.command("ACL", "SETUSER", user, "on", ">" + PASSWORD, "~*", "allchannels", "+@all");
    }
    return redis;
  }

  private RedisURI uri(RedisServer redis) {
    return RedisURI.Builder.redis(redis.host(), redis.port()).withAuthentication(provider).build();
  }

  private RedisClient client(RedisServer redis, ProtocolVersion protocol) {
    RedisClient client = closing(RedisClient.create(uri(redis)));
    client.setOptions(ClientOptions.builder().protocolVersion(protocol).build());
    return client;
  }

  /** Returns the user's sockets, oldest first. */
  private static List<String> idsOf(RedisServer redis, String user) {
    return redis
        .text("CLIENT", "LIST")
        .lines()
        .filter(line -> line.contains(" user=" + user + " "))
        .map(line -> line.substring(0, line.indexOf(' ')))
        .toList();
  }

  private static final class Provider implements CredentialsProvider {
    final List<Consumer<RedisCredentials>> subscribers = new CopyOnWriteArrayList<>();
    final AtomicInteger asked = new AtomicInteger();
    volatile boolean streams;
    volatile Runnable onAsked = () -> {};
    private volatile RedisCredentials login = RedisCredentials.just("blue", PASSWORD);

    void change(String user, String password) {
      login = RedisCredentials.just(user, password);
      subscribers.forEach(subscriber -> subscriber.accept(login));
    }

    @Override
    public CompletionStage<RedisCredentials> resolveCredentialsAsync() {
      RedisCredentials answer = login;
      asked.incrementAndGet();
      onAsked.run();
      return CompletableFuture.completedFuture(answer);
    }

    @Override
    public boolean supportsStreaming() {
      return streams;
    }

    @Override
    public Subscription subscribeToCredentials(
        Consumer<RedisCredentials> onNext, Consumer<Throwable> onError) {
      subscribers.add(onNext);
      return () -> subscribers.remove(onNext);
    }
  }
}
