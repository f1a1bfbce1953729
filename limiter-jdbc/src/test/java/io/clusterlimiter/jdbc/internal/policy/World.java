package io.clusterlimiter.jdbc.internal.policy;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.internal.ServiceShares;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.function.BooleanSupplier;

/** JVMs, a Redis and a database server, on a virtual clock. It throws if the cap is breached. */
final class World {
  /** A marked session. It outlives its client's close for a moment. */
  static final class Session {
    int holder;
    boolean open = true;
    long goneAt = Long.MAX_VALUE;
  }

  final SplittableRandom random;
  final SimRedis redis = new SimRedis(this);
  final SimRedis secondPrimary = new SimRedis(this);
  final List<SimJvm> jvms = new ArrayList<>();

  private final List<Session> sessions = new ArrayList<>();
  private int lastId;

  long now = millis(60_000);
  int limit;
  Map<Integer, Claim> claims = Map.of();
  boolean databaseUp = true;
  boolean countsAfterMark = true;
  int slowestConnectMillis = 40;

  int connects;
  int readings;
  int mostListed;

  World(long seed, int limit) {
    this.random = new SplittableRandom(seed);
    this.limit = limit;
  }

  static long millis(long millis) {
    return MILLISECONDS.toNanos(millis);
  }

  SimJvm start() {
    return startOf(0);
  }

  SimJvm startOf(int service) {
    SimJvm jvm = new SimJvm(this, service << ServiceShares.MEMBER_BITS | ++lastId);
    jvms.add(jvm);
    return jvm;
  }

  SimPool start(SimPool.Work work) {
    return start().add(work);
  }

  void kill(SimJvm jvm) {
    jvms.remove(jvm);
    jvm.pools.forEach(SimPool::kill);
  }

  void run(long forMillis) {
    runUntil(() -> false, forMillis);
  }

  /** Returns whether the condition came true in that time. */
  boolean runUntil(BooleanSupplier condition, long atMostMillis) {
    for (long end = now + millis(atMostMillis); now < end && !condition.getAsBoolean(); ) {
      step();
    }
    return condition.getAsBoolean();
  }

  void step() {
    now += Times.TICK;
    sessions.removeIf(session -> session.goneAt <= now);
    redis.step();
    secondPrimary.step();
    int first = random.nextInt(Math.max(1, jvms.size()));
    for (int i = 0; i < jvms.size(); i++) {
      SimJvm jvm = jvms.get((first + i) % jvms.size());
      if (!jvm.frozen) {
        jvm.step();
      }
    }
  }

  // The database.

  Session connect(int holder) {
    Session session = new Session();
    session.holder = holder;
    sessions.add(session);
    connects++;
    mostListed = Math.max(mostListed, sessions.size());
    return session;
  }

  void disconnect(Session session) {
    if (session != null && session.open) {
      session.open = false;
      session.goneAt = now + (random.nextInt(10) == 0 ? millis(random.nextInt(100)) : 0);
      if (session.goneAt == now) {
        sessions.remove(session);
      }
    }
  }

  void stopDatabase() {
    databaseUp = false;
    sessions.forEach(session -> session.open = false);
    sessions.clear();
  }

  Listing list() {
    List<Integer> holders = new ArrayList<>(sessions.size());
    sessions.forEach(session -> holders.add(session.holder));
    return Listing.of(holders);
  }

  int kept() {
    return jvms.stream().flatMap(jvm -> jvm.pools.stream()).mapToInt(SimPool::alive).sum();
  }

  int keptBy(int service) {
    return jvms.stream()
        .filter(jvm -> jvm.id >> ServiceShares.MEMBER_BITS == service)
        .flatMap(jvm -> jvm.pools.stream())
        .mapToInt(SimPool::alive)
        .sum();
  }

  /** Hears that a JVM has decided to keep one more connection, under that limit. */
  void keptUnder(int itsLimit) {
    if (kept() > itsLimit) {
      throw new AssertionError(kept() + " connections are kept on a limit of " + itsLimit);
    }
    claims.forEach(
        (service, terms) -> {
          if (keptBy(service) > terms.ceiling()) {
            throw new AssertionError(keptBy(service) + " connections are kept on " + terms);
          }
        });
  }
}
