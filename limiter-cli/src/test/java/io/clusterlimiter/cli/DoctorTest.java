package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.clusterlimiter.cli.Checkup.Verdict;
import io.clusterlimiter.testkit.RedisBinary;
import io.clusterlimiter.testkit.RedisBinarySource;
import io.clusterlimiter.testkit.RedisPair;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class DoctorTest {
  private static String problems(String url) {
    Result result = Result.of(url, "doctor");
    assertThat(result.code()).as(result.toString()).isEqualTo(1);
    return result.out();
  }

  private static String user(RedisServer redis, String rules) {
    redis.command(("ACL SETUSER app " + rules).split(" "));
    return redis.url().replace("//", "//app:secret@");
  }

  @ParameterizedTest
  @RedisBinarySource
  void aPlainRedisPassesAndStaysEmpty(RedisBinary binary) {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      assertThat(Result.of(redis.url(), "doctor").success())
          .contains("ok    version   " + redis.description().split(",", -1)[0])
          .contains("ok    rights", "ok    eviction", "ok    replicas", "latency")
          .doesNotContain("refuse", "service", "clock");
      assertThat(redis.text("DBSIZE")).isEqualTo("0");
      assertThat(redis.info("persistence")).containsEntry("rdb_changes_since_last_save", "0");
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void missingRightsAreNamedAndTheAdviceCuresThem(RedisBinary binary) {
    try (RedisProcess redis = RedisProcess.start(binary)) {
      String url = user(redis, "on >secret ~cluster-limiter:* resetchannels +@all -hset -time");

      String rules = "+hset +publish +subscribe +time &cluster-limiter:*";
      assertThat(problems(url))
          .contains("FAIL  rights    Redis refuses HSET, PUBLISH, SUBSCRIBE, TIME", rules)
          .contains("FAIL  clock", "Allow +time.")
          .doesNotContain("secret");

      assertThat(Result.of(user(redis, rules), "doctor").success()).contains("ok    rights");
      assertThat(Result.of(user(redis, "-info -pubsub -scan -hscan"), "doctor").success())
          .contains("INFO is refused", "PUBSUB is refused", " SCAN is refused", "Allow +hscan")
          .doesNotContain("ok    eviction");
    }
  }

  @Test
  void aUserWithRightsToOneLimiterPassesByItsName() {
    try (RedisServer redis = RedisServer.start()) {
      String url =
          user(
              redis,
              "on >secret +@all ~cluster-limiter:{a}:* resetchannels &cluster-limiter:{a}:*");

      Result.of(url, "doctor").failure(78);
      assertThat(Result.of(url, "doctor", "a").success()).contains("ok    rights");
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void aServerWhoseScriptsHaveNoClockCannotBeUsed(RedisBinary binary) {
    try (RedisProcess redis = RedisProcess.start(binary, "rename-command TIME ''")) {
      assertThat(problems(redis.url()))
          .contains("FAIL  clock     scripts may not call TIME, so this server cannot be used")
          .doesNotContain("+time", "ok    rights");
    }
  }

  @ParameterizedTest
  @RedisBinarySource
  void aRedisThatMayEvictAnyKeyOrIsFullIsAWarning(RedisBinary binary) {
    try (RedisProcess redis =
        RedisProcess.start(binary, "maxmemory 100mb", "maxmemory-policy allkeys-lru")) {
      assertThat(Result.of(redis.url(), "doctor").success())
          .contains("warn  eviction  allkeys-lru", "noeviction", "about a second");

      for (String harmless : List.of("volatile-ttl", "noeviction")) {
        redis.command("CONFIG", "SET", "maxmemory-policy", harmless);
        assertThat(Result.of(redis.url(), "doctor").success())
            .contains("ok    eviction  " + harmless);
      }

      redis.command("CONFIG", "SET", "maxmemory", "1");
      if (catchThrowable(() -> redis.command("SUBSCRIBE", "channel")) == null) {
        assertThat(Result.of(redis.url(), "doctor").success())
            .contains("warn  eviction  noeviction", "raise maxmemory", "ok    rights");
      } else {
        assertThat(problems(redis.url())).contains("FAIL  memory", "SUBSCRIBE", "raise maxmemory");
      }
    }
  }

  @Test
  void aReplicaIsTheWrongServerAndAnUnguardedPrimaryAWarning() {
    try (RedisPair pair = RedisPair.start()) {
      assertThat(problems(pair.replica().url())).contains("This is a replica");
      assertThat(Result.of(pair.primary().url(), "doctor").success()).contains("warn  replicas  1");

      pair.primary().command("CONFIG", "SET", "min-replicas-to-write", "1");
      assertThat(Result.of(pair.primary().url(), "doctor").success()).contains("ok    replicas  1");
    }
  }

  @Test
  void aDistantRedisIsAWarning() {
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared())) {
      proxy.delay(Duration.ofMillis(8));

      assertThat(Result.of(proxy.url(), "doctor").success()).contains("warn  latency");
    }
  }

  @ParameterizedTest
  @CsvSource({"1,OK", "11,WARN", "1001,FAIL"})
  void latencyIsJudgedByItsMedian(long millis, Verdict verdict) {
    assertThat(Checkup.latency(Duration.ofMillis(millis)).verdict()).isEqualTo(verdict);
  }

  @ParameterizedTest
  @CsvSource({"5.0.14,FAIL", "6.0.20,FAIL", "6.2.0,OK", "6.10.1,OK", "10.0.0,OK"})
  void theOldestVersionIsSixPointTwo(String version, Verdict verdict) {
    Checkup checkup = new Checkup(Map.of("redis_version", version), "");

    assertThat(checkup.findings().get(0).verdict()).isEqualTo(verdict);
  }
}
