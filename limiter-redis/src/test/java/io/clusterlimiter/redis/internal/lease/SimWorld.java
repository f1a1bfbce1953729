package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.ServiceShares.Terms;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.RespConnection;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.TestInfo;

/** The simulation's world, for tests that set up one moment in it. */
abstract class SimWorld {
  static final long SECOND = 1_000 * MILLIS;
  static final long LEASE = 10 * SECOND;
  static final Duration NO_HOLD = Duration.ZERO;

  /** A few round trips, and far less than a renewal. */
  static final long AT_ONCE = 60 * MILLIS;

  SimClock clock;
  SimRedis redis;

  private final RespConnection connection = RedisServer.shared().connect();
  private final List<SimJvm> jvms = new ArrayList<>();

  /** Each repetition has latencies of its own, and the same ones in every build. */
  @BeforeEach
  void createWorld(TestInfo test) {
    clock = new SimClock(test.getDisplayName().hashCode(), false);
    withhold("");
  }

  @AfterEach
  void endWorld() {
    redis.close();
    connection.close();
  }

  /** Must come before the first member. */
  void withhold(String command) {
    redis = new SimRedis(clock, connection, SimRedis.load(connection, Lua.SYNC), command, true);
  }

  MemberConfig config(int limit) {
    return config(limit, 0, NO_HOLD);
  }

  MemberConfig config(int limit, int allowance, Duration hold) {
    return new MemberConfig(
        "jvm" + jvms.size(), limit, Duration.ofNanos(LEASE), false, allowance, hold);
  }

  MemberConfig config(int limit, String service, Terms terms, int perKey) {
    return new MemberConfig(
        "jvm" + jvms.size(),
        limit,
        Duration.ofNanos(LEASE),
        false,
        0,
        NO_HOLD,
        service,
        terms,
        perKey);
  }

  SimJvm start(MemberConfig config) {
    return add(new SimJvm(clock, redis, config));
  }

  SimJvm startOld(MemberConfig config) {
    return add(new SimJvm(clock, redis, config, true));
  }

  private SimJvm add(SimJvm jvm) {
    jvms.add(jvm);
    jvm.wire().keepOrder();
    clock.runFor(0);
    return jvm;
  }

  SimJvm join(int limit) {
    return join(config(limit));
  }

  /** Starts a member, and lets any roll call pass. */
  SimJvm join(MemberConfig config) {
    SimJvm jvm = start(config);
    clock.runFor(2 * SECOND);
    return jvm;
  }

  void restart(long downtime) {
    redis.restart(downtime, false);
    jvms.forEach(jvm -> jvm.wire().reset());
  }

  void failOver() {
    redis.failOver();
    jvms.forEach(jvm -> jvm.wire().reset());
  }

  Permit take(SimJvm jvm, int weight) {
    CompletableFuture<Permit> waiter = jvm.limiter().acquireAsync(weight);
    assertThat(clock.runUntil(waiter::isDone, LEASE)).as("granted").isTrue();
    return waiter.join();
  }

  Optional<Permit> tryAcquire(SimJvm jvm, int weight) {
    CompletableFuture<Permit> attempt = jvm.tryAcquire(weight, 0);
    assertThat(clock.runUntil(attempt::isDone, SECOND / 5)).as("answered").isTrue();
    return Optional.ofNullable(attempt.join());
  }
}
