package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static io.clusterlimiter.redis.internal.lease.SimWitness.require;

import io.clusterlimiter.Permit;
import io.clusterlimiter.testkit.RespConnection;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/**
 * One seeded run: members acquire and release through a spell of faults, then all heals and the
 * whole limit must be there to be had. A quarter of the runs are mild, with only faults that must
 * cost no permit.
 */
class Simulation extends SeededRun {
  /** What a run may rely on when Redis forgets. */
  enum Recovery {
    /** One survivor stays subscribed, or is back within the roll call. */
    ROLL_CALL,
    /** Nothing, and the members are strict. */
    STRICT,
    /** Nothing, but Redis withholds {@code PUBSUB}, and so always allows for survivors. */
    WARY,
    /** Nothing: the members are cut off, and not strict. The cap is not promised. */
    RECKLESS
  }

  static final long PROMPTLY = 60 * MILLIS;

  final boolean mild;
  final long lease;
  final int limit;
  final boolean limitVaries;
  final boolean mixed;

  private final Recovery recovery;
  private final double noise;
  private final List<SimJvm> jvms = new ArrayList<>();
  private final List<SimJvm> closing = new ArrayList<>();
  private final List<Runnable> releases = new ArrayList<>();
  private final List<Call> calls = new ArrayList<>();

  /** The survivor that the roll call relies on, which is spared from then on. */
  private SimJvm sentry;

  private boolean healed;

  Simulation(long seed, Recovery recovery, RespConnection connection, String sha, boolean traced) {
    this.recovery = recovery;
    clock = new SimClock(seed, traced);
    String withheld =
        recovery == Recovery.WARY
            ? "pubsub"
            : clock.oneOf(List.of("", "", "", "", "info", "pubsub"));
    redis = new SimRedis(clock, connection, sha, withheld, clock.chance(0.125));
    mild = clock.chance(0.25);
    lease = clock.oneOf(List.of(2_000, 3_000, 10_000)) * MILLIS;
    limit = clock.oneOf(List.of(1, 2, 3, 4, 8, 20));
    limitVaries = clock.chance(0.3);
    mixed = clock.chance(0.15);
    noise = mild ? 0 : clock.oneOf(List.of(0.0, 0.03, 0.15));
    witness = new SimWitness(clock, lease, !mild);
    redis.observe(news -> witness.limitIs(news.limit()));
    clock.afterEachStep(witness::checkStep);
  }

  @Override
  void run() {
    clock.note(() -> recovery + ", limit " + limit + ", mild " + mild + ", noise " + noise);
    for (int i = clock.chance(0.05) ? 8 : clock.random.nextInt(2, 4); i > 0; i--) {
      startJvm();
    }
    // A first use may have a lease of grace to sit out, and nothing is at stake until it has.
    clock.runUntil(() -> jvms.stream().anyMatch(SimJvm::isGranting), 3 * lease);
    clock.runFor(mixed ? lease : 0);

    long spell = 2 * lease;
    beginSpell(spell);
    for (int burst = 0; burst < 5; burst++) {
      long start = burst == 0 ? 0 : clock.random.nextLong(spell);
      for (int i = 0; i < 4; i++) {
        clock.after(start + clock.spread(MILLIS, lease / 4), this::acquire);
      }
    }
    for (int i = clock.chance(0.3) ? 3 : 0; i > 0; i--) {
      clock.after(clock.random.nextLong(spell), this::declare);
    }
    if (clock.chance(0.25)) {
      clock.after(clock.random.nextLong(spell), this::flood);
    }
    clock.after(clock.spread(MILLIS, lease), redis::snapshot);
    if (mild) {
      clock.after(clock.random.nextLong(lease / 2), this::shortOutage);
      clock.after(3 * lease / 2, this::shortOutage);
    } else {
      for (int i = clock.random.nextInt(2, 8); i > 0; i--) {
        clock.after(clock.random.nextLong(spell * 3 / 4), this::fault);
      }
    }
    for (int i = 0; limitVaries && i < 3; i++) {
      clock.after(clock.random.nextLong(spell), this::reconfigure);
    }
    clock.runFor(spell);
    heal();
    checkNothingIsLost();
  }

  // What a kind of run may change.

  void beginSpell(long spell) {}

  MemberConfig complete(MemberConfig config, boolean old) {
    return config;
  }

  /** Returns the key of a caller, or null. */
  String drawKey(SimJvm jvm) {
    return null;
  }

  /** Returns the most that the JVM can get once all has healed. */
  int most(SimJvm jvm) {
    return limit;
  }

  private SimJvm startJvm() {
    int configured = limitVaries && clock.chance(0.3) ? limit + 2 : limit;
    int allowance = !mild && !healed && clock.chance(0.03) ? 1 : 0;
    long hold = !mild && !healed && clock.chance(0.04) ? clock.spread(MILLIS, 2 * lease) : 0;
    MemberConfig config =
        new MemberConfig(
            "jvm" + jvms.size(),
            configured,
            Duration.ofNanos(lease),
            recovery == Recovery.STRICT,
            allowance,
            Duration.ofNanos(hold));
    witness.allow(allowance);
    boolean old = mixed && clock.chance(0.4);
    SimJvm jvm = new SimJvm(clock, redis, complete(config, old), old);
    jvm.wire().setNoise(healed ? 0 : noise);
    jvms.add(jvm);
    return jvm;
  }

  List<SimJvm> open() {
    return jvms.stream().filter(jvm -> jvm.isOpen() && !closing.contains(jvm)).toList();
  }

  void acquire() {
    acquireAt(open().isEmpty() ? startJvm() : clock.oneOf(open()));
  }

  private void acquireAt(SimJvm jvm) {
    int weight = clock.chance(0.6) ? 1 + limit / 8 : clock.random.nextInt(limit) + 1;
    long hold = clock.chance(0.4) ? 3 * lease : clock.spread(MILLIS, lease);
    String key = drawKey(jvm);
    jvm.after(
        0,
        () -> {
          if (jvm.isOpen() && clock.chance(0.25)) {
            long maxWait = clock.chance(0.5) ? 0 : clock.spread(MILLIS, lease);
            follow(jvm, key, weight, hold, () -> jvm.tryAcquire(key, weight, maxWait));
          } else if (jvm.isOpen()) {
            CompletableFuture<Permit> future = request(jvm, key, weight, hold);
            if (clock.chance(0.25)) {
              jvm.after(clock.spread(MILLIS / 10, lease), () -> future.cancel(false));
            }
          }
        });
  }

  /** Has one member try for long enough to make a claim. */
  private void flood() {
    SimJvm jvm = open().isEmpty() ? startJvm() : clock.oneOf(open());
    String key = drawKey(jvm);
    for (long at = clock.spread(Shortage.LASTING_NANOS, lease / 2); at > 0; at -= 40 * MILLIS) {
      jvm.after(
          at,
          () -> {
            if (jvm.isOpen() && !healed) {
              follow(jvm, key, 1, clock.spread(MILLIS, lease), () -> jvm.tryAcquire(key, 1, 0));
            }
          });
    }
  }

  CompletableFuture<Permit> request(SimJvm jvm, String key, int weight, long hold) {
    return follow(jvm, key, weight, hold, () -> jvm.limiter(key).acquireAsync(weight));
  }

  private CompletableFuture<Permit> follow(
      SimJvm jvm, String key, int weight, long hold, Supplier<CompletableFuture<Permit>> acquire) {
    clock.note(() -> jvm.id() + " wants " + weight + (key == null ? "" : " of " + key));
    int ticket = calls.size();
    CompletableFuture<Permit> future = acquire.get();
    calls.add(new Call(jvm, future));
    jvm.whenGranted(
        future,
        permit -> {
          Runnable release = witness.granted(jvm, key, ticket, permit);
          jvm.after(healed ? Math.min(hold, MILLIS) : hold, release);
          releases.add(() -> jvm.after(0, release));
        });
    return future;
  }

  /** Has a member declare more than it has, as a pool does, and redeem what it can for a while. */
  void declare() {
    SimJvm jvm = open().isEmpty() ? startJvm() : clock.oneOf(open());
    int more = clock.random.nextInt(limit) + 1;
    long duration = clock.spread(MILLIS, lease);
    jvm.after(0, () -> jvm.pools().declare(healed ? 0 : jvm.limiter().stats().inUse() + more));
    for (long delay = duration; delay > MILLIS / 10; delay /= 4) {
      jvm.after(delay, () -> redeem(jvm));
    }
    jvm.after(duration + MILLIS, () -> jvm.pools().declare(0));
    releases.add(() -> jvm.after(0, () -> jvm.pools().declare(0)));
  }

  private void redeem(SimJvm jvm) {
    for (Permit permit; !healed && (permit = jvm.pools().redeem()) != null; ) {
      Runnable release = witness.redeemed(jvm, permit);
      jvm.after(clock.spread(MILLIS, 3 * lease), release);
      releases.add(() -> jvm.after(0, release));
    }
  }

  private void fault() {
    List<SimJvm> victims = open().stream().filter(jvm -> jvm != sentry).toList();
    int kind = clock.random.nextInt(victims.isEmpty() ? 7 : 13);
    SimJvm victim = kind < 7 ? null : clock.oneOf(victims);
    long duration =
        clock.chance(0.5) ? clock.spread(MILLIS, lease) : lease + clock.spread(1, lease);
    clock.note(() -> "fault " + kind + (victim == null ? "" : " at " + victim.id()));
    switch (kind) {
      case 0 -> arrive();
      case 1 -> redis.snapshot();
      case 2 -> redis.attachReplica();
      case 3 -> ambush(victims);
      case 4, 5, 6 -> forget(duration / 2);
      case 7, 8 -> victim.wire().cut(duration);
      case 9 -> victim.pause(duration);
      case 10 -> victim.wire().reset();
      case 11 -> victim.kill();
      default -> close(victim);
    }
  }

  /** Starts a JVM, which may be gone again before a copy of its join has reached Redis. */
  private void arrive() {
    SimJvm jvm = startJvm();
    acquireAt(jvm);
    if (clock.chance(0.3)) {
      clock.after(clock.spread(MILLIS, lease / 10), () -> close(jvm));
    }
  }

  /**
   * Has Redis forget just after it has served a newcomer, of which the others may not have heard.
   */
  private void ambush(List<SimJvm> others) {
    long window = clock.spread(5 * MILLIS, lease / 4);
    others.stream().filter(jvm -> clock.chance(0.8)).forEach(jvm -> jvm.wire().cut(window));
    SimJvm newcomer = startJvm();
    acquireAt(newcomer);
    clock.after(
        window,
        () -> {
          forget(clock.spread(MILLIS, lease / 4));
          if (newcomer != sentry) {
            newcomer.wire().cut(lease);
          }
          open().forEach(this::acquireAt);
        });
  }

  private void close(SimJvm jvm) {
    if (jvm != sentry) {
      closing.add(jvm);
      jvm.after(0, jvm.limiter()::close);
    }
  }

  private void shortOutage() {
    long duration = clock.random.nextLong(lease * 45 / 100);
    switch (clock.random.nextInt(3)) {
      case 0 -> forget(duration);
      case 1 -> clock.oneOf(jvms).wire().cut(duration);
      default -> clock.oneOf(jvms).pause(duration);
    }
  }

  /** Has Redis lose data. As often as not, a brand-new member is the first to find out. */
  private void forget(long downtime) {
    // A member of the first release has no probation, so the others are assumed to know of it.
    boolean unknown = jvms.stream().anyMatch(jvm -> jvm.wire().recordedAt() > clock.now() - lease);
    if (healed || unknown || (recovery == Recovery.ROLL_CALL && !postSentry())) {
      return;
    }
    if (recovery == Recovery.RECKLESS) {
      jvms.forEach(jvm -> jvm.wire().cut(lease));
    }
    int how = clock.random.nextInt(5);
    clock.note(() -> "Redis forgets, in way " + how);
    switch (how) {
      case 0 -> redis.flush();
      case 1 -> redis.evictOneKey();
      case 2 -> redis.failOver();
      default -> redis.restart(downtime, how == 3);
    }
    if (how >= 2) {
      jvms.forEach(jvm -> jvm.wire().reset());
    }
    if (clock.chance(0.5)) {
      clock.after(how >= 3 ? downtime : 0, () -> acquireAt(startJvm()));
    }
  }

  private boolean postSentry() {
    if (sentry == null) {
      sentry =
          redis.subscribers().stream()
              .filter(open()::contains)
              .filter(jvm -> !jvm.isPaused() && !jvm.wire().isCut())
              .findFirst()
              .orElse(null);
    }
    if (sentry != null) {
      sentry.wire().setNoise(0);
    }
    return sentry != null;
  }

  private void reconfigure() {
    MemberConfig visitor = MemberConfig.VISITOR;
    boolean drains = clock.chance(0.3);
    if (drains) {
      witness.allowDraining();
    }
    visit(
        drains
            ? Request.setDrainRate(visitor, News.initial(1), clock.oneOf(List.of(0, 2, 100)))
            : Request.setOverride(visitor, News.initial(1), clock.random.nextInt(-1, 2 * limit)));
  }

  void visit(Request request) {
    if (redis.isUp()) {
      redis.run(request.toJson(clock.random.nextLong(), 0, false), false);
    }
  }

  void heal() {
    healed = true;
    clock.note(() -> "healing");
    jvms.forEach(jvm -> jvm.wire().setNoise(0));
    releases.forEach(Runnable::run);
    clock.runUntil(
        () -> redis.isUp() && jvms.stream().noneMatch(j -> j.isPaused() || j.wire().isCut()),
        3 * lease);
    while (open().size() < 2) {
      startJvm();
    }
    clock.runFor(PROMPTLY);
    if (limitVaries) {
      visit(Request.setOverride(open().get(0).config(), open().get(0).member().news(), limit));
    }
  }

  void checkNothingIsLost() {
    // A lease for the dead to be reaped or a grace to run, and the renewal that a lost push costs.
    long recovered = 2 * lease;
    require(
        clock.runUntil(
            () -> calls.stream().allMatch(Call::isOver) && witness.holdsNothing(), recovered),
        "P6: a waiter starved after the faults had ended");
    require(
        clock.runUntil(() -> open().stream().allMatch(j -> j.limiter().limit() == limit), lease),
        "a member has not heard of the limit");
    require(wholeLimitWithin(open().get(0), recovered), "P2: units were lost");

    // With the departed out of their leases and the others in step, nothing waits for a timer.
    for (SimJvm jvm : jvms) {
      if (!jvm.isOpen()) {
        clock.runFor(Math.max(0, jvm.wire().countedUntil() - clock.now()));
      }
    }
    clock.runFor(lease / 4);
    require(
        clock.runUntil(() -> open().stream().allMatch(SimJvm::isGranting), lease),
        "P7: granting has not resumed");
    require(wholeLimitWithin(open().get(1), PROMPTLY), "P5: free units did not reach a waiter");
    require(wholeLimitWithin(open().get(0), PROMPTLY), "P5: a quiet member hoarded units");
    clock.runFor(clock.oneOf(List.of(PROMPTLY, lease / 2)));
    requireTrySucceeds(open().get(1), null, most(open().get(1)));
    for (SimJvm jvm : open()) {
      require(jvm.limiter().stats().isReachable(), "P9: " + jvm.id() + " thinks Redis is down");
    }
  }

  void requireTrySucceeds(SimJvm jvm, String key, int weight) {
    CompletableFuture<Permit> attempt = jvm.tryAcquire(key, weight, 0);
    clock.runUntil(attempt::isDone, key == null ? PROMPTLY : 2 * PROMPTLY);
    require(attempt.getNow(null) != null, "P5: a try was refused for the sake of idle units");
    jvm.after(0, attempt.join()::close);
  }

  private boolean wholeLimitWithin(SimJvm jvm, long time) {
    return grantsWithin(jvm, null, most(jvm), time);
  }

  boolean grantsWithin(SimJvm jvm, String key, int weight, long time) {
    long before = witness.grants();
    jvm.after(0, () -> request(jvm, key, weight, MILLIS));
    return clock.runUntil(() -> witness.grants() > before && witness.holdsNothing(), time);
  }

  private record Call(SimJvm jvm, CompletableFuture<Permit> future) {
    boolean isOver() {
      return jvm.isDead() || future.isDone();
    }
  }
}
