package io.clusterlimiter.resilience4j;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.github.resilience4j.bulkhead.Bulkhead;
import io.github.resilience4j.bulkhead.BulkheadConfig;
import io.github.resilience4j.bulkhead.BulkheadFullException;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallFinishedEvent;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallPermittedEvent;
import io.github.resilience4j.bulkhead.event.BulkheadOnCallRejectedEvent;
import io.github.resilience4j.core.exception.AcquirePermissionCancelledException;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.function.Supplier;

/**
 * A Resilience4j {@link Bulkhead} in which each call holds one unit of a {@link Limiter}.
 *
 * <p>The name and the limit are the limiter's; the wait is the configuration's. A bulkhead has no
 * way to tell a running call that its permit was revoked, so such a call runs to its end. The
 * limiter stays the caller's to close.
 */
public final class LimiterBulkhead implements Bulkhead {
  private static final System.Logger LOG = System.getLogger(LimiterBulkhead.class.getName());

  private final Limiter limiter;
  private final Map<String, String> tags;
  private final BulkheadEvents events;
  private final PromptTry promptTry;
  private final Metrics metrics = new LiveMetrics();

  /** A release does not say which call ended, and any permit of weight one stands for any other. */
  private final Queue<Permit> open = new ConcurrentLinkedQueue<>();

  private volatile BulkheadConfig config;

  private LimiterBulkhead(Limiter limiter, BulkheadConfig config, Map<String, String> tags) {
    this.limiter = Objects.requireNonNull(limiter, "limiter");
    this.config = Objects.requireNonNull(config, "config");
    this.tags = Map.copyOf(Objects.requireNonNull(tags, "tags"));
    this.promptTry = new PromptTry(limiter);
    this.events = new BulkheadEvents(limiter.name());
  }

  /** Returns a bulkhead that rejects a call at once when there is no room. */
  public static Bulkhead of(Limiter limiter) {
    return of(limiter, BulkheadConfig.ofDefaults());
  }

  /** Returns a bulkhead without tags. See {@link #of(Limiter, BulkheadConfig, Map)}. */
  public static Bulkhead of(Limiter limiter, BulkheadConfig config) {
    return of(limiter, config, Map.of());
  }

  /**
   * Returns a bulkhead that waits up to the configuration's {@code maxWaitDuration}. The limiter's
   * limit replaces its {@code maxConcurrentCalls}, with a warning if that was set to another value.
   */
  public static Bulkhead of(Limiter limiter, BulkheadConfig config, Map<String, String> tags) {
    Bulkhead bulkhead = new LimiterBulkhead(limiter, config, tags);
    int limit = limiter.limit();
    int calls = config.getMaxConcurrentCalls();
    if (calls != limit && calls != BulkheadConfig.DEFAULT_MAX_CONCURRENT_CALLS) {
      LOG.log(
          Level.WARNING,
          limiter.name()
              + ": the limiter's limit of "
              + limit
              + " applies, not the bulkhead's maxConcurrentCalls of "
              + calls);
    }
    return bulkhead;
  }

  /**
   * Waits up to {@code maxWaitDuration} for one unit. This is for a thread that may block: even
   * with no wait, it hears Redis out as {@link Limiter#tryAcquire()} does.
   *
   * @throws BulkheadFullException if there was no room in time, or the limiter's queue is full
   * @throws AcquirePermissionCancelledException if the thread is interrupted; it stays so
   * @throws LimiterUnavailableException if Redis cannot be reached
   */
  @Override
  public void acquirePermission() {
    enterOrThrow(/* mayBlock= */ true);
  }

  private void enterOrThrow(boolean mayBlock) {
    if (!enter(mayBlock)) {
      throw Thread.currentThread().isInterrupted()
          ? new AcquirePermissionCancelledException()
          : BulkheadFullException.createBulkheadFullException(this);
    }
  }

  /**
   * Waits up to {@code maxWaitDuration} for one unit, and returns false if none came, whatever the
   * reason. Resilience4j's asynchronous decorators rely on this never throwing: a retry that met an
   * exception here would leave its future incomplete for ever.
   *
   * <p>They also call it on event loops. So with no wait it gives Redis 50 ms at most to answer,
   * and no time at all while an earlier answer is overdue.
   */
  @Override
  public boolean tryAcquirePermission() {
    try {
      return enter(/* mayBlock= */ false);
    } catch (LimiterUnavailableException
        | LimiterConfigurationException
        | IllegalStateException e) {
      LOG.log(Level.DEBUG, () -> getName() + ": call rejected", e);
      return false;
    }
  }

  /** Runs the work as Resilience4j does, except that an outage fails the stage as an outage. */
  @Override
  public <T> CompletionStage<T> executeCompletionStage(Supplier<CompletionStage<T>> supplier) {
    CompletableFuture<T> result = new CompletableFuture<>();
    try {
      enterOrThrow(/* mayBlock= */ false);
    } catch (RuntimeException e) {
      result.completeExceptionally(e);
      return result;
    }
    CompletionStage<T> work;
    try {
      work = Objects.requireNonNull(supplier.get(), "the supplier returned null");
    } catch (Throwable e) {
      work = CompletableFuture.failedFuture(e);
    }
    work.whenComplete(
        (value, failure) -> {
          try {
            onComplete();
          } finally {
            if (failure == null) {
              result.complete(value);
            } else {
              result.completeExceptionally(failure);
            }
          }
        });
    return result;
  }

  private boolean enter(boolean mayBlock) {
    Duration maxWait = config.getMaxWaitDuration();
    Optional<Permit> granted = Optional.empty();
    try {
      granted = mayBlock || !maxWait.isZero() ? limiter.tryAcquire(maxWait) : promptTry.attempt();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } catch (QueueFullException e) {
      LOG.log(Level.DEBUG, e::getMessage);
    } finally {
      if (granted.isEmpty()) {
        events.publish(BulkheadOnCallRejectedEvent::new);
      }
    }
    if (granted.isEmpty()) {
      return false;
    }
    try {
      events.publish(BulkheadOnCallPermittedEvent::new);
    } catch (Throwable e) {
      // The caller will never release, and the unit would be lost to the whole cluster.
      granted.get().close();
      throw e;
    }
    open.add(granted.get());
    return true;
  }

  /**
   * Gives one unit back, without an event. Any thread may call it.
   *
   * @throws IllegalStateException if no call holds a unit; nothing changes
   */
  @Override
  public void releasePermission() {
    Permit permit = open.poll();
    if (permit == null) {
      throw new IllegalStateException(getName() + ": released more often than acquired");
    }
    permit.close();
  }

  /** Does what {@link #releasePermission()} does, and publishes that a call finished. */
  @Override
  public void onComplete() {
    releasePermission();
    events.publish(BulkheadOnCallFinishedEvent::new);
  }

  /**
   * Applies the configuration. A {@code maxConcurrentCalls} other than the limit in force is passed
   * to {@link Limiter#setLimit}, and so changes the limit for every member. This never waits for
   * running calls.
   */
  @Override
  public void changeConfig(BulkheadConfig newConfig) {
    if (newConfig.getMaxConcurrentCalls() != limiter.limit()) {
      limiter.setLimit(newConfig.getMaxConcurrentCalls());
    }
    config = newConfig;
  }

  /** Returns the configuration, with the limit in force as its {@code maxConcurrentCalls}. */
  @Override
  public BulkheadConfig getBulkheadConfig() {
    return BulkheadConfig.from(config).maxConcurrentCalls(limiter.stats().limit()).build();
  }

  @Override
  public String getName() {
    return limiter.name();
  }

  /**
   * Returns metrics that never call Redis. The available calls are the limit less what is in use
   * here, so other members may hold some of them.
   */
  @Override
  public Metrics getMetrics() {
    return metrics;
  }

  @Override
  public Map<String, String> getTags() {
    return tags;
  }

  @Override
  public EventPublisher getEventPublisher() {
    return events;
  }

  @Override
  public String toString() {
    return "Bulkhead '" + getName() + "'";
  }

  private final class LiveMetrics implements Metrics {
    @Override
    public int getAvailableConcurrentCalls() {
      LimiterStats stats = limiter.stats();
      return Math.max(0, stats.limit() - stats.inUse());
    }

    @Override
    public int getMaxAllowedConcurrentCalls() {
      return limiter.stats().limit();
    }
  }
}
