package io.clusterlimiter.testkit;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class TcpProxyTest {
  private final RedisServer redis = RedisServer.shared();
  private final TcpProxy proxy = TcpProxy.to(redis);
  private final RespConnection connection = connect();
  private final String key = UUID.randomUUID().toString();

  @AfterEach
  void close() {
    connection.close();
    proxy.close();
  }

  @Test
  void delaysBothWaysAndKeepsOrder() {
    proxy.delay(Duration.ofMillis(50));
    long start = System.nanoTime();
    connection.send("ECHO", "first");
    connection.send("ECHO", "x".repeat(100_000));

    assertThat(connection.read()).isEqualTo("first");
    assertThat(Duration.ofNanos(System.nanoTime() - start)).isGreaterThan(Duration.ofMillis(100));
    assertThat(connection.read()).isEqualTo("x".repeat(100_000));
  }

  @Test
  void blackHoleHoldsBytesUntilRestored() {
    proxy.blackHole();
    connection.send("INCR", key);
    assertKeyStaysUnset();

    proxy.restore();
    assertThat(connection.read()).isEqualTo(1L);
  }

  @Test
  void bytesHeldByABlackHoleAreLostWithTheirConnection() {
    proxy.blackHole();
    connection.send("INCR", key);
    assertKeyStaysUnset();

    proxy.dropConnections();
    proxy.restore();
    assertKeyStaysUnset();
  }

  @Test
  void strandedConnectionStaysOpenAndSilentWhileNewOnesWork() {
    proxy.strandConnections();
    connection.send("INCR", key);
    try (RespConnection fresh = connect()) {
      assertThat(fresh.command("PING")).isEqualTo("PONG");
      assertKeyStaysUnset();
      assertThat(proxy.openConnections()).isEqualTo(2);
    }
  }

  @Test
  void droppedReplyIsOfARequestThatRan() {
    CompletableFuture<Void> dropped = proxy.dropNextReply("INCR");
    assertThat(connection.command("PING")).isEqualTo("PONG");

    assertThatThrownBy(() -> connection.command("INCR", key))
        .isInstanceOf(UncheckedIOException.class);
    assertThat(dropped).succeedsWithin(Wait.PATIENCE);
    assertThat(redis.command("GET", key)).isEqualTo("1");
  }

  @Test
  void refusesOldAndNewConnectionsUntilRestored() {
    proxy.refuse();
    assertThatThrownBy(() -> connection.command("PING")).isInstanceOf(UncheckedIOException.class);
    assertThatThrownBy(this::connect).isInstanceOf(UncheckedIOException.class);

    proxy.restore();
    connect().close();
    await().until(() -> proxy.openConnections() == 0);
  }

  @Test
  void retargetSendsNewConnectionsToTheOtherServer() {
    try (RedisServer other = RedisServer.start()) {
      other.command("SET", key, "other");
      proxy.retarget(other);
      try (RespConnection fresh = connect()) {
        assertThat(fresh.command("GET", key)).isEqualTo("other");
      }
    }
  }

  private void assertKeyStaysUnset() {
    await().during(Duration.ofMillis(200)).until(() -> redis.command("GET", key) == null);
  }

  private RespConnection connect() {
    return new RespConnection(proxy.host(), proxy.port());
  }
}
