package io.clusterlimiter.toolkit;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Future;

/** The view that {@link LeakWarning#watch} returns. */
final class WatchedLimiter implements Limiter {
  private static final System.Logger LOG = System.getLogger(LeakWarning.class.getName());

  private final Limiter limiter;
  private final Duration threshold;

  WatchedLimiter(Limiter limiter, Duration threshold) {
    this.limiter = limiter;
    this.threshold = threshold;
  }

  @Override
  public Permit acquire(int weight) throws InterruptedException {
    Throwable origin = origin();
    return watch(limiter.acquire(weight), origin);
  }

  @Override
  public Optional<Permit> tryAcquire(int weight) {
    return limiter.tryAcquire(weight).map(permit -> watch(permit, origin()));
  }

  @Override
  public Optional<Permit> tryAcquire(int weight, Duration maxWait) throws InterruptedException {
    return limiter.tryAcquire(weight, maxWait).map(permit -> watch(permit, origin()));
  }

  @Override
  public CompletableFuture<Permit> acquireAsync(int weight) {
    return watchOnceGranted(origin(), limiter.acquireAsync(weight));
  }

  @Override
  public CompletableFuture<Permit> acquireAsync(int weight, Duration maxWait) {
    return watchOnceGranted(origin(), limiter.acquireAsync(weight, maxWait));
  }

  private CompletableFuture<Permit> watchOnceGranted(
      Throwable origin, CompletableFuture<Permit> request) {
    // A derived stage would not do: cancelling it would not leave the queue.
    CompletableFuture<Permit> watched = new CompletableFuture<>();
    Futures.onEnd(watched, () -> request.cancel(false));
    Futures.onOutcome(
        request,
        granted -> {
          Permit permit = watch(granted, origin);
          if (!watched.complete(permit)) {
            permit.close();
          }
        },
        watched::completeExceptionally);
    return watched;
  }

  private static Throwable origin() {
    return new Exception("Acquired here, on thread " + Thread.currentThread().getName());
  }

  private Permit watch(Permit permit, Throwable origin) {
    Runnable warn =
        () ->
            LOG.log(
                Level.WARNING,
                name()
                    + (": a permit of weight " + permit.weight())
                    + (" is still open after " + threshold + ", and may have leaked"),
                origin);
    return new WatchedPermit(permit, Alarms.after(threshold, warn));
  }

  @Override
  public String name() {
    return limiter.name();
  }

  @Override
  public int limit() {
    return limiter.limit();
  }

  @Override
  public void setLimit(int limit) {
    limiter.setLimit(limit);
  }

  @Override
  public void clearLimit() {
    limiter.clearLimit();
  }

  @Override
  public void setDrainRate(double perSecond) {
    limiter.setDrainRate(perSecond);
  }

  @Override
  public LimiterStatus status() {
    return limiter.status();
  }

  @Override
  public LimiterStats stats() {
    return limiter.stats();
  }

  @Override
  public Subscription onDemand(Runnable listener) {
    return limiter.onDemand(listener);
  }

  @Override
  public void close() {
    limiter.close();
  }

  @Override
  public String toString() {
    return limiter.toString();
  }

  private record WatchedPermit(Permit permit, Future<?> alarm) implements Permit {
    @Override
    public int weight() {
      return permit.weight();
    }

    @Override
    public boolean isValid() {
      return permit.isValid();
    }

    @Override
    public CompletionStage<Revocation> revoked() {
      return permit.revoked();
    }

    @Override
    public void shrink(int units) {
      permit.shrink(units);
    }

    @Override
    public void close() {
      alarm.cancel(false);
      permit.close();
    }

    @Override
    public String toString() {
      return permit.toString();
    }
  }
}
