package io.clusterlimiter.testkit;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.UncheckedIOException;
import java.util.Arrays;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;

class RedisServerTest {
  @ParameterizedTest
  @RedisBinarySource
  void comesBackOnItsPortWithOrWithoutItsSnapshot(RedisBinary binary) {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      String field = redis.description().startsWith("Valkey") ? "valkey_version" : "redis_version";
      assertThat(redis.info("server")).containsEntry(field, binary.version());
      redis.command("SET", "key", "saved");
      redis.save();
      redis.command("SET", "key", "lost");
      redis.stop();
      assertThatThrownBy(() -> redis.command("PING")).isInstanceOf(UncheckedIOException.class);

      redis.startFromSnapshot();
      assertThat(redis.command("GET", "key")).isEqualTo("saved");
      redis.startEmpty();
      assertThat(redis.command("GET", "key")).isNull();
    }
  }

  @Test
  void decodesEveryKindOfReplyAndCountsScriptsDespiteAPassword() {
    try (RedisServer redis = RedisServer.start("requirepass secret")) {
      assertThat(redis.command("EVAL", "return {1, ARGV[1], false, {}}", "0", "é\r\n"))
          .isEqualTo(Arrays.asList(1L, "é\r\n", null, Arrays.asList()));
      assertThatThrownBy(() -> redis.command("NONSENSE"))
          .isInstanceOf(RedisReplyException.class)
          .hasMessageStartingWith("ERR unknown command");
      assertThat(redis.scriptCalls()).isEqualTo(1);
      assertThat(redis.cpuTime()).isPositive();
    }
  }

  @Test
  void badConfigFailsWithWhatRedisSaid() {
    assertThatThrownBy(() -> RedisProcess.start("no-such-setting 1"))
        .hasMessageContaining("no-such-setting");
  }
}
