package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * A limiter bean. It can <em>retire</em>, which is half of closing: it fails its waiters and grants
 * no more, while the permits that are open stay valid and renewed.
 */
final class ManagedLimiter implements Limiter {
  private final Limiter limiter;

  // A whole shares these three with the views of its keys.
  private final Map<Thread, Boolean> blocked;
  private final Set<CompletableFuture<Permit>> pending;
  private final AtomicBoolean retired;

  ManagedLimiter(Limiter limiter) {
    this.limiter = limiter;
    blocked = new ConcurrentHashMap<>();
    pending = ConcurrentHashMap.newKeySet();
    retired = new AtomicBoolean();
  }

  /** Wraps the view of a key, which retires when the whole does. */
  ManagedLimiter(Limiter view, ManagedLimiter whole) {
    limiter = view;
    blocked = whole.blocked;
    pending = whole.pending;
    retired = whole.retired;
  }

  void retire() {
    retired.set(true);
    for (Thread waiter : blocked.keySet()) {
      // Under the map's lock, so that a thread that has left its wait is never interrupted.
      blocked.computeIfPresent(
          waiter,
          (thread, present) -> {
            thread.interrupt();
            return null;
          });
    }
    if (!pending.isEmpty()) {
      // On a thread of its own, so that the callers' callbacks cannot hold up the shutdown.
      Thread thread = new Thread(this::failPending, "cluster-limiter-callback");
      thread.setDaemon(true);
      thread.start();
    }
  }

  private void failPending() {
    pending.forEach(request -> request.completeExceptionally(closed()));
  }

  /** Returns whether closing this, once retired, would revoke nobody's permit. */
  boolean isIdle() {
    LimiterStats stats = limiter.stats();
    // A blocked caller gives back a late grant, but a future may yet deliver one.
    return stats.inUse() == 0 && (stats.waiting() == 0 || pending.isEmpty());
  }

  @Override
  public Permit acquire(int weight) throws InterruptedException {
    return await(() -> Optional.of(limiter.acquire(weight))).orElseThrow();
  }

  @Override
  public Optional<Permit> tryAcquire(int weight, Duration maxWait) throws InterruptedException {
    return await(() -> limiter.tryAcquire(weight, maxWait));
  }

  @Override
  public Optional<Permit> tryAcquire(int weight) {
    requireActive();
    return unlessRetired(limiter.tryAcquire(weight));
  }

  @Override
  public CompletableFuture<Permit> acquireAsync(int weight) {
    requireActive();
    return track(limiter.acquireAsync(weight));
  }

  @Override
  public CompletableFuture<Permit> acquireAsync(int weight, Duration maxWait) {
    requireActive();
    return track(limiter.acquireAsync(weight, maxWait));
  }

  @SuppressWarnings("CollectionUndefinedEquality") // Futures are told apart by identity.
  private CompletableFuture<Permit> track(CompletableFuture<Permit> request) {
    if (!request.isDone()) {
      pending.add(request);
      var unused = request.whenComplete((permit, failure) -> pending.remove(request));
    }
    if (retired.get()) {
      if (!request.completeExceptionally(closed())) {
        var unused = request.thenAccept(Permit::close);
      }
      throw closed();
    }
    return request;
  }

  private Optional<Permit> await(Wait wait) throws InterruptedException {
    Thread caller = Thread.currentThread();
    blocked.put(caller, true);
    try {
      requireActive();
      return unlessRetired(wait.run());
    } catch (InterruptedException e) {
      requireActive();
      throw e;
    } finally {
      if (blocked.remove(caller) == null) {
        // The interrupt was ours.
        Thread.interrupted();
      }
    }
  }

  private Optional<Permit> unlessRetired(Optional<Permit> granted) {
    if (retired.get()) {
      granted.ifPresent(Permit::close);
      throw closed();
    }
    return granted;
  }

  private void requireActive() {
    if (retired.get()) {
      throw closed();
    }
  }

  private IllegalStateException closed() {
    return new IllegalStateException(name() + ": the limiter is closed");
  }

  @Override
  public String name() {
    return limiter.name();
  }

  /** This is how a pool learns that it will get no more units, and must give back its own. */
  @Override
  public int limit() {
    requireActive();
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

  private interface Wait {
    Optional<Permit> run() throws InterruptedException;
  }
}
