package io.clusterlimiter;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.clusterlimiter.internal.NoRoom;
import java.time.Duration;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;

/**
 * A cap on how much work runs at once, in one JVM or across many.
 *
 * <pre>{@code
 * try (Permit permit = limiter.acquire()) {
 *   query();
 * }
 * }</pre>
 *
 * <p>Callers of one limiter object are served first come, first served, so a heavy waiter holds up
 * lighter ones behind it rather than starve. A call that returns no permit has taken nothing.
 *
 * <p>Every way to acquire can fail with:
 *
 * <ul>
 *   <li>{@link IllegalArgumentException} if the weight is not positive;
 *   <li>{@link IllegalStateException} if the limiter is closed, before or during the wait;
 *   <li>{@link QueueFullException} if it would have to wait and the queue is at its bound;
 *   <li>{@link LimiterConfigurationException} if Redis refuses in a way that waiting cannot cure.
 * </ul>
 *
 * <p>All methods are thread-safe. Callbacks on the futures and stages that a limiter returns run on
 * daemon threads kept for that purpose, never on an I/O thread or under a lock; one added after
 * completion runs on the thread that adds it. Any method that calls Redis can throw {@link
 * LimiterConfigurationException}.
 *
 * <p>Only this library implements the interface, and later releases may add methods.
 */
public interface Limiter extends AutoCloseable {
  /** The largest limit. Permits are still counted, so the limit can be lowered later. */
  int UNLIMITED = Integer.MAX_VALUE;

  /** Returns the name. Members with the same name on the same Redis share one cap. */
  String name();

  /** Waits for one unit. See {@link #acquire(int)}. */
  default Permit acquire() throws InterruptedException {
    return acquire(1);
  }

  /**
   * Waits for {@code weight} units for as long as it takes, through a pause or a Redis outage.
   *
   * @throws IllegalArgumentException if the weight is above a positive limit, at the call or
   *     because the limit is lowered during the wait
   * @throws InterruptedException if the thread is interrupted before or during the wait. If the
   *     grant came first, the permit is returned and the thread stays interrupted.
   */
  Permit acquire(int weight) throws InterruptedException;

  /** Takes one unit if there is room now. See {@link #tryAcquire(int)}. */
  default Optional<Permit> tryAcquire() {
    return tryAcquire(1);
  }

  /**
   * Takes {@code weight} units if there is room now, without passing anyone who waits.
   *
   * <p>This never waits for a holder. A member without units on hand does wait for Redis to answer:
   * usually a few round trips at most, and never more than a second. Under lasting overload it
   * refuses without asking.
   *
   * @return the permit, or empty if there is no room or the weight is above the limit
   * @throws LimiterUnavailableException if Redis cannot be reached and no units are on hand
   */
  Optional<Permit> tryAcquire(int weight);

  /** Waits up to {@code maxWait} for one unit. See {@link #tryAcquire(int, Duration)}. */
  default Optional<Permit> tryAcquire(Duration maxWait) throws InterruptedException {
    return tryAcquire(1, maxWait);
  }

  /**
   * Waits up to {@code maxWait} for {@code weight} units. However short the wait, zero and negative
   * included, it succeeds where {@link #tryAcquire(int)} would, so it too may wait up to a second
   * more for Redis to answer.
   *
   * @return the permit, or empty if there was no room in time or the weight is above a positive
   *     limit
   * @throws LimiterUnavailableException if the time runs out while Redis cannot be reached
   * @throws InterruptedException as {@link #acquire(int)} does
   */
  Optional<Permit> tryAcquire(int weight, Duration maxWait) throws InterruptedException;

  /**
   * Waits for {@code weight} units without a thread. The future fails where {@link #acquire(int)}
   * would throw, except that a weight below 1 or a limiter already closed throws here.
   *
   * <p>Cancelling the returned future, or {@link CompletableFuture#orTimeout}, leaves the queue;
   * cancelling a stage derived from it does not. If {@code cancel} returns false, the grant may
   * have won, and the caller still has to close the permit.
   */
  CompletableFuture<Permit> acquireAsync(int weight);

  /**
   * Waits up to {@code maxWait} for {@code weight} units without a thread. It succeeds and fails
   * where {@link #tryAcquire(int, Duration)} would, except that the future fails with {@link
   * NoPermitException} in place of an empty result. It can be cancelled as that of {@link
   * #acquireAsync(int)} can.
   */
  default CompletableFuture<Permit> acquireAsync(int weight, Duration maxWait) {
    long nanos = NANOSECONDS.convert(Objects.requireNonNull(maxWait, "maxWait"));
    if (nanos <= 0) {
      // For an implementation from outside, where only this call can hear Redis out.
      try {
        return CompletableFuture.completedFuture(
            tryAcquire(weight).orElseThrow(() -> NoRoom.after(maxWait, this, this)));
      } catch (NoPermitException | LimiterUnavailableException e) {
        return CompletableFuture.failedFuture(e);
      }
    }
    CompletableFuture<Permit> request = acquireAsync(weight);
    CompletableFuture.delayedExecutor(nanos, NANOSECONDS)
        .execute(() -> request.completeExceptionally(NoRoom.after(maxWait, this, this)));
    return request;
  }

  /** Waits for one unit, runs {@code work} on this thread, and releases however it ends. */
  default <T> T call(Callable<T> work) throws Exception {
    Objects.requireNonNull(work, "work");
    Permit permit = acquire();
    try (permit) {
      return work.call();
    }
  }

  /**
   * Runs {@code work} on this thread if {@link #tryAcquire()} succeeds, and releases however it
   * ends.
   *
   * @return whether the work ran
   */
  default boolean tryRun(Runnable work) {
    Objects.requireNonNull(work, "work");
    Optional<Permit> granted = tryAcquire();
    if (granted.isEmpty()) {
      return false;
    }
    Permit permit = granted.get();
    try (permit) {
      work.run();
    }
    return true;
  }

  /** Returns the limit in force, as last heard. This never calls Redis. */
  int limit();

  /**
   * Overrides the configured limit for every member, until {@link #clearLimit()}. Zero pauses:
   * holders go on and waiters wait for a raise. After a lowering, holders keep their permits
   * (unless a {@linkplain #setDrainRate drain rate} is set) and nothing is granted until use is
   * below the limit.
   *
   * @throws IllegalArgumentException if the limit is negative
   * @throws LimiterUnavailableException if Redis did not confirm; the change may have been stored
   */
  void setLimit(int limit);

  /**
   * Removes the override, so that the configured limit applies again.
   *
   * @throws LimiterUnavailableException if Redis did not confirm; the change may have been stored
   */
  void clearLimit();

  /**
   * Sets how many randomly chosen holders are revoked each second, over all members, while more is
   * in use than the limit allows. Revoking stops as soon as the other holders fit. Zero, the
   * default, revokes nobody.
   *
   * @throws IllegalArgumentException if the rate is negative, infinite or not a number
   * @throws LimiterUnavailableException if Redis did not confirm; the change may have been stored
   */
  void setDrainRate(double perSecond);

  /**
   * Returns the limit and who holds what, over all members. On Redis this is one call.
   *
   * @throws LimiterUnavailableException if Redis cannot be reached
   */
  LimiterStatus status();

  /** Returns this object's own counts. This never calls Redis, and works after {@link #close()}. */
  LimiterStats stats();

  /**
   * Runs {@code listener} when somebody may have begun to wait: a first caller has joined this
   * object's queue, or {@link LimiterStats#poorestRival()} has changed. It is for holders that keep
   * permits they could spare, as a connection pool does. Changes close together may share one run,
   * and runs of one listener never overlap.
   */
  Subscription onDemand(Runnable listener);

  /**
   * Fails the waiters, gives back idle units and revokes the open permits, whose units return as
   * they are closed or when the lease ends. Later calls throw {@link IllegalStateException}, except
   * {@link #name()}, {@link #stats()} and this one. A member waits briefly for Redis to confirm.
   */
  @Override
  void close();

  /** A listener's registration. */
  interface Subscription extends AutoCloseable {
    /** Stops further runs of the listener. */
    @Override
    void close();
  }
}
