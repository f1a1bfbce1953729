package io.clusterlimiter.local.internal;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.NoRoom;
import java.time.Duration;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** The ways to call a limiter, written once over an {@link Engine}. */
public abstract class EngineLimiter implements Limiter {
  /** How long a caller that will not wait for room waits to hear whether there is any. */
  public static final long PATIENCE_NANOS = 1_000_000_000;

  static final int PATIENCE_PARTS = 5;

  protected final Engine engine;
  protected final Pools pools;

  protected EngineLimiter(Engine engine, Pools pools) {
    this.engine = engine;
    this.pools = pools;
  }

  /** Sets the override or, if empty, clears it. */
  protected abstract void override(OptionalInt limit);

  protected abstract void drainAt(double perSecond);

  protected abstract LimiterStatus snapshot();

  @Override
  public final Permit acquire(int weight) throws InterruptedException {
    return Objects.requireNonNull(await(weight, BlockedWaiter.FOREVER));
  }

  @Override
  public final Optional<Permit> tryAcquire(int weight, Duration maxWait)
      throws InterruptedException {
    long nanos = NANOSECONDS.convert(Objects.requireNonNull(maxWait, "maxWait"));
    return optional(await(weight, Math.min(nanos, BlockedWaiter.FOREVER - 1)));
  }

  @Override
  public final Optional<Permit> tryAcquire(int weight) {
    Permit permit = tryLane(Checks.atLeast(1, "weight", weight));
    return optional(permit != null ? permit : ask(weight));
  }

  @Override
  public final CompletableFuture<Permit> acquireAsync(int weight) {
    Permit permit = tryLane(Checks.atLeast(1, "weight", weight));
    if (permit != null) {
      return completed(permit);
    }
    AsyncWaiter waiter = new AsyncWaiter(engine, weight);
    enqueue(waiter);
    return waiter.future();
  }

  @Override
  public final CompletableFuture<Permit> acquireAsync(int weight, Duration maxWait) {
    long nanos = NANOSECONDS.convert(Objects.requireNonNull(maxWait, "maxWait"));
    Permit permit = tryLane(Checks.atLeast(1, "weight", weight));
    if (permit != null) {
      return completed(permit);
    }
    TimedWaiter waiter =
        new TimedWaiter(engine, weight, nanos, () -> NoRoom.after(maxWait, this, whole()));
    enqueue(waiter);
    waiter.start();
    return waiter.future();
  }

  // A key's view has its own of these five.

  Limiter whole() {
    return this;
  }

  @Nullable Permit tryLane(int weight) {
    pools.beforeAcquire();
    return engine.tryLane(weight);
  }

  boolean refusesAtOnce(int weight) {
    return engine.refusesAtOnce(weight);
  }

  void enqueue(Waiter waiter) {
    engine.enqueue(waiter);
  }

  void requireOpen() {
    engine.requireOpen();
  }

  /** A permit that never reaches its caller would be held for good. */
  private static Optional<Permit> optional(@Nullable Permit permit) {
    if (permit == null) {
      return Optional.empty();
    }
    try {
      return Optional.of(permit);
    } catch (OutOfMemoryError e) {
      permit.close();
      throw e;
    }
  }

  private static CompletableFuture<Permit> completed(Permit permit) {
    try {
      return CompletableFuture.completedFuture(permit);
    } catch (OutOfMemoryError e) {
      permit.close();
      throw e;
    }
  }

  private @Nullable Permit ask(int weight) {
    if (refusesAtOnce(weight)) {
      return null;
    }
    BlockedWaiter waiter = new BlockedWaiter(engine, weight, 0);
    enqueue(waiter);
    if (!isAnsweredInTime(waiter, /* interruptibly= */ false)) {
      engine.giveUp(waiter);
    }
    return waiter.outcome();
  }

  private @Nullable Permit await(int weight, long nanos) throws InterruptedException {
    Checks.atLeast(1, "weight", weight);
    if (Thread.interrupted()) {
      throw new InterruptedException();
    }
    Permit permit = tryLane(weight);
    return permit != null ? permit : awaitInQueue(weight, nanos);
  }

  private @Nullable Permit awaitInQueue(int weight, long nanos) throws InterruptedException {
    BlockedWaiter waiter = new BlockedWaiter(engine, weight, nanos);
    enqueue(waiter);
    if (waiter.await(nanos)) {
      return waiter.outcome();
    }
    Thread thread = Thread.currentThread();
    if (!thread.isInterrupted()) {
      // The time is up, but "no room" is the supply's to say: it may be slow, or out of reach.
      engine.losePatience(waiter);
      if (!isAnsweredInTime(waiter, /* interruptibly= */ true) && !thread.isInterrupted()) {
        engine.giveUp(waiter);
      }
    }
    if (thread.isInterrupted() && engine.withdraw(waiter)) {
      Thread.interrupted();
      throw new InterruptedException();
    }
    return waiter.outcome();
  }

  /**
   * Waits in parts, so that a JVM frozen meanwhile loses one of them and not all its patience. It
   * needs no memory: a caller thrown out while queued would leave its grant to nobody.
   */
  private static boolean isAnsweredInTime(BlockedWaiter waiter, boolean interruptibly) {
    long part = PATIENCE_NANOS / PATIENCE_PARTS;
    for (int i = 0; i < PATIENCE_PARTS; i++) {
      if (interruptibly ? waiter.await(part) : waiter.awaitUninterruptibly(part)) {
        return true;
      }
    }
    return false;
  }

  @Override
  public final String name() {
    return engine.name();
  }

  @Override
  public int limit() {
    requireOpen();
    return engine.limit();
  }

  @Override
  public final void setLimit(int limit) {
    Checks.atLeast(0, "limit", limit);
    requireOpen();
    override(OptionalInt.of(limit));
  }

  @Override
  public final void clearLimit() {
    requireOpen();
    override(OptionalInt.empty());
  }

  @Override
  public final void setDrainRate(double perSecond) {
    Checks.drainRate(perSecond);
    requireOpen();
    drainAt(perSecond);
  }

  @Override
  public final LimiterStatus status() {
    requireOpen();
    return snapshot();
  }

  @Override
  public LimiterStats stats() {
    return engine.stats(pools);
  }

  @Override
  public final Subscription onDemand(Runnable listener) {
    Objects.requireNonNull(listener, "listener");
    requireOpen();
    return engine.onDemand(listener);
  }

  @Override
  public final String toString() {
    LimiterStats stats = stats();
    return String.format(
        "%s (limit %s, %s in use and %s waiting here)",
        name(), stats.limit(), stats.inUse(), stats.waiting());
  }
}
