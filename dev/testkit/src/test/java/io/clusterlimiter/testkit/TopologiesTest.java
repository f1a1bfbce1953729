package io.clusterlimiter.testkit;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.net.Socket;
import java.security.KeyStore;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.api.parallel.ExecutionMode;
import org.junit.jupiter.params.ParameterizedTest;

@Execution(ExecutionMode.CONCURRENT)
class TopologiesTest {
  @ParameterizedTest
  @RedisBinarySource
  void promotedReplicaLacksWhatWasWrittenDuringAPartition(RedisBinary binary) {
    try (RedisPair pair = RedisPair.start(binary)) {
      pair.primary().command("SET", "key", "replicated");
      pair.awaitReplica();
      pair.replication().blackHole();
      pair.primary().command("SET", "key", "lost");

      assertThat(pair.failOver().command("GETSET", "key", "writable")).isEqualTo("replicated");
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void sentinelsPromoteTheReplicaOfAKilledPrimary(RedisBinary binary) {
    try (RedisSentinel deployment = RedisSentinel.start(binary, "requirepass secret")) {
      RedisProcess replica = deployment.replica();

      deployment.failOver();

      assertThat(deployment.primary()).isSameAs(replica);
      assertThat(replica.command("SET", "key", "writable")).isEqualTo("OK");
    }
  }

  @Test
  void sentinelSwitchOverLeavesTheOldPrimaryAlive() {
    try (RedisSentinel deployment = RedisSentinel.start()) {
      RedisProcess old = deployment.primary();

      assertThat(deployment.switchOver().command("SET", "key", "writable")).isEqualTo("OK");
      assertThat(deployment.replica()).isSameAs(old).matches(RedisProcess::isAlive);
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void clusterKeepsKeysThroughASlotMoveASwitchOverAndAFailover(RedisBinary binary) {
    try (RedisCluster cluster = RedisCluster.start(binary)) {
      RedisProcess first = cluster.primaryOf("{k}");
      first.command("MSET", "{k}a", "1", "{k}b", "2");

      RedisProcess second =
          cluster.moveSlot(
              "{k}",
              () ->
                  assertThatThrownBy(() -> first.command("MGET", "{k}a", "{k}b"))
                      .hasMessageMatching("(ASK|TRYAGAIN) .*"));
      RedisProcess third = cluster.switchOver("{k}");
      RedisProcess fourth = cluster.failOver("{k}");

      assertThat(third).isNotIn(first, second).matches(node -> !node.isAlive());
      assertThat(fourth).isSameAs(second);
      assertThat(fourth.list("MGET", "{k}a", "{k}b")).containsExactly("1", "2");
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void tlsServerAnswersAClientThatTrustsItsCertificate(RedisBinary binary) throws Exception {
    try (RedisTls redis = RedisTls.start(binary)) {
      TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
      char[] password = RedisTls.TRUST_STORE_PASSWORD.toCharArray();
      trust.init(KeyStore.getInstance(redis.trustStore().toFile(), password));
      SSLContext context = SSLContext.getInstance("TLS");
      context.init(null, trust.getTrustManagers(), null);

      try (Socket socket = context.getSocketFactory().createSocket("localhost", redis.port())) {
        socket.getOutputStream().write("PING\r\n".getBytes(US_ASCII));
        assertThat(socket.getInputStream().readNBytes(5)).asString(US_ASCII).isEqualTo("+PONG");
      }
    }
  }
}
