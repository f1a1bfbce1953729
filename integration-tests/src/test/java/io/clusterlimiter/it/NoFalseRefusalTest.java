package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Waiting for Redis, or for a member that is dead, must not look like a want of room. */
class NoFalseRefusalTest {
  @OnEveryBackEnd
  void burstBeyondTheQueuesBoundIsServedWhileThereIsRoom(Caps caps) throws Exception {
    Limiter limiter = caps.create(200, 10).member(0);

    for (CompletableFuture<Permit> future : ask(limiter, 200)) {
      resultOf(future).close();
    }

    assertThat(limiter.stats().refusalCount()).isZero();
  }

  @OnEveryBackEnd
  void burstBeyondTheQueuesBoundIsCutToItWhenThereIsNoRoom(Caps caps) throws Exception {
    Cap cap = caps.create(20, 2);
    Limiter limiter = cap.member(1);
    Permit all = cap.member(0).acquire(20);

    List<CompletableFuture<Permit>> futures = ask(limiter, 5);

    for (CompletableFuture<Permit> future : futures.subList(2, 5)) {
      assertThat(failureOf(future)).isInstanceOf(QueueFullException.class);
    }
    all.close();
    resultOf(futures.get(0)).close();
    resultOf(futures.get(1)).close();
  }

  @OnEveryBackEnd
  void heavyTryThatDoesNotFitRefusesNoLightOne(Caps caps) throws Exception {
    Cap cap = caps.create(1_000);
    Limiter heavy = cap.member(0);
    Limiter light = cap.member(1);
    List<Permit> permits = new ArrayList<>(List.of(cap.member(2).acquire(600)));
    AtomicBoolean done = new AtomicBoolean();
    CompletableFuture<Boolean> heavyFitted =
        CompletableFuture.supplyAsync(
            () -> {
              boolean fitted = false;
              while (!done.get()) {
                fitted |= heavy.tryAcquire(500).isPresent();
              }
              return fitted;
            });

    try {
      eventually(() -> assertThat(heavy.stats().refusalCount()).isPositive());
      for (int i = 0; i < 400; i++) {
        Optional<Permit> permit = light.tryAcquire();
        assertThat(permit).as("light try %d", i).isPresent();
        permits.add(permit.get());
      }
    } finally {
      done.set(true);
    }

    assertThat(resultOf(heavyFitted)).isFalse();
    permits.forEach(Permit::close);
  }

  @OnEveryBackEnd
  void holderOfManySmallUnitsIsNotStarved(Caps caps) throws Exception {
    Cap cap = caps.create(10_000_000);
    Permit large = cap.member(0).acquire(100_000);

    try (large;
        Load load = new Load(Duration.ofMillis(1))) {
      load.add(cap.member(1), 2, 6_000_000);
      load.add(cap.member(2), 2, 6_000_000);
      load.awaitMoreGrants(100);

      resultOf(cap.member(0).acquireAsync(1)).close();
    }
  }

  @Test
  void memberThatDiedWaitingDoesNotSwallowTheLimit() throws Exception {
    RedisServer redis = RedisServer.shared();
    RedisLimiter.Builder builder = RedisLimiter.builder("died waiting", 8).lease(Caps.LONG_LEASE);
    try (TcpProxy proxy = TcpProxy.to(redis);
        Limiter living = builder.url(redis.url()).build();
        Limiter dead = builder.url(proxy.url()).service("dead").build();
        Load load = new Load(Duration.ofMillis(1))) {
      List<Permit> all = Stream.generate(() -> living.tryAcquire().orElseThrow()).limit(8).toList();
      ask(dead, 16);
      eventually(() -> assertThat(living.status().waiting()).isEqualTo(16));
      proxy.blackHole();

      load.add(living, 16);
      all.forEach(Permit::close);

      // Seconds of work, in which every unit passes through Redis many times.
      load.awaitMoreGrants(10_000);
      assertThat(living.status().members())
          .filteredOn(member -> member.service().equals("dead"))
          .singleElement()
          .matches(member -> member.units() < 8);
      proxy.refuse();
    }
  }

  private static List<CompletableFuture<Permit>> ask(Limiter limiter, int count) {
    return Stream.generate(() -> limiter.acquireAsync(1)).limit(count).toList();
  }
}
