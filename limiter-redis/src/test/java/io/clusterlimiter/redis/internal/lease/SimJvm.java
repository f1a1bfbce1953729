package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.clusterlimiter.local.internal.Environment;
import io.clusterlimiter.local.internal.Keyed;
import io.clusterlimiter.local.internal.SimTry;
import java.util.ArrayDeque;
import java.util.OptionalInt;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.function.Consumer;
import java.util.random.RandomGenerator;

/** The real engine and member in a JVM that can be paused or killed, with a clock of its own. */
final class SimJvm implements Environment, Port {
  private final SimClock clock;
  private final MemberConfig config;
  private final boolean old;
  private final long origin;
  private final double rate;
  private final Queue<Runnable> callbacks = new ArrayDeque<>();
  private final Engine engine;
  private final Member member;
  private final SimWire wire;
  private final Callers limiter;
  private long pausedUntil;
  private int warnings;
  private boolean lapsedOnProbation;
  private boolean dead;

  SimJvm(SimClock clock, SimRedis redis, MemberConfig config) {
    this(clock, redis, config, false);
  }

  /**
   * Creates one that, if {@code old}, runs the script of release 0.1.0 and hears only its words.
   */
  SimJvm(SimClock clock, SimRedis redis, MemberConfig config, boolean old) {
    this.old = old;
    this.clock = clock;
    this.config = config;
    origin = clock.random.nextLong(3_600_000 * MILLIS);
    rate = clock.random.nextDouble(0.95, 1.05);
    engine = new Engine(config.id(), config.limit(), Engine.DEFAULT_MAX_WAITERS, this);
    long longestBackOff = Math.min(300, config.lease().toMillis() * 3 / 40);
    member =
        new Member(
            engine,
            config,
            new PoolSupport.Names("sim:", "sim", config.id()),
            attempt -> clock.random.nextLong(longestBackOff) + 1,
            this);
    wire = new SimWire(clock, redis, this, config);
    limiter = new Callers(engine, member);
    after(0, () -> engine.start(member));
  }

  String id() {
    return config.id();
  }

  MemberConfig config() {
    return config;
  }

  Member member() {
    return member;
  }

  PoolSupport pools() {
    return member.pools();
  }

  SimWire wire() {
    return wire;
  }

  Limiter limiter() {
    return limiter;
  }

  /** Returns the permit, or null for "no room". */
  CompletableFuture<Permit> tryAcquire(int weight, long maxWait) {
    return tryAcquire(null, weight, maxWait);
  }

  CompletableFuture<Permit> tryAcquire(String key, int weight, long maxWait) {
    return SimTry.start((EngineLimiter) limiter(key), this, weight, maxWait);
  }

  /** Returns the key's view or, for null, the whole. */
  Limiter limiter(String key) {
    return key == null ? limiter : new Keyed(limiter, member.keys(), null).forKey(key);
  }

  /** Returns how many keys the member keeps in memory. */
  int keysKept() {
    return engine.read(() -> member.keys().all().size());
  }

  /** A future would swallow a failed check, so the action runs as a callback of its own. */
  void whenGranted(CompletableFuture<Permit> future, Consumer<Permit> action) {
    future.thenAccept(
        permit -> {
          if (permit != null) {
            callbacks.add(() -> action.accept(permit));
          }
        });
  }

  boolean isGranting() {
    return !member.news().epoch().isEmpty() && !member.news().paused();
  }

  boolean isOld() {
    return old;
  }

  boolean hasLapsedOnProbation() {
    return lapsedOnProbation;
  }

  /** Returns how often an outage would have been logged. */
  int warnings() {
    return warnings;
  }

  boolean isDead() {
    return dead;
  }

  boolean isOpen() {
    return !dead && !engine.isClosed();
  }

  boolean isPaused() {
    return clock.now() < pausedUntil;
  }

  void pause(long duration) {
    pausedUntil = Math.max(pausedUntil, clock.now() + duration);
  }

  void kill() {
    dead = true;
    wire.hangUp();
  }

  /** Runs the action in this JVM after the delay, or as soon after as the JVM runs at all. */
  void after(long delay, Runnable action) {
    clock.after(
        delay,
        () -> {
          if (isPaused()) {
            // Threads wake in no particular order.
            after(pausedUntil - clock.now() + clock.random.nextLong(MILLIS), action);
          } else if (!dead) {
            action.run();
            while (!callbacks.isEmpty()) {
              callbacks.poll().run();
            }
          }
        });
  }

  @Override
  public long now() {
    return origin + (long) (clock.now() * rate);
  }

  @Override
  public Future<?> schedule(Runnable task, long delayNanos) {
    FutureTask<Void> handle = new FutureTask<>(() -> null);
    after(
        (long) (delayNanos / rate) + 2,
        () -> {
          if (!handle.isCancelled()) {
            task.run();
          }
        });
    return handle;
  }

  @Override
  public Executor callbacks() {
    return callbacks::add;
  }

  @Override
  public RandomGenerator random() {
    return clock.random;
  }

  @Override
  public int threadNumber() {
    return 1;
  }

  @Override
  public void send(Request request) {
    wire.send(request);
  }

  @Override
  public void paused(boolean paused) {
    wire.subscribe();
  }

  @Override
  public void established() {
    clock.note(() -> id() + " is off probation");
  }

  @Override
  public void outage(RuntimeException cause) {
    warnings += cause == null ? 0 : 1;
    clock.note(() -> id() + (cause == null ? " reaches Redis again" : " cannot reach Redis"));
  }

  @Override
  public void leaseLost(int openUnits) {
    lapsedOnProbation |= wire.isOnProbation();
    clock.note(() -> id() + " loses its lease, with " + openUnits + " units open");
  }

  @Override
  public void left(boolean gone) {
    if (gone) {
      wire.hangUp();
    }
  }

  /** The simulation has no threads to block, so it visits Redis itself to change settings. */
  private static final class Callers extends EngineLimiter {
    Callers(Engine engine, Member member) {
      super(engine, member.pools());
    }

    @Override
    protected void override(OptionalInt limit) {
      throw new UnsupportedOperationException();
    }

    @Override
    protected void drainAt(double perSecond) {
      throw new UnsupportedOperationException();
    }

    @Override
    protected LimiterStatus snapshot() {
      throw new UnsupportedOperationException();
    }

    @Override
    public void close() {
      engine.close();
    }
  }
}
