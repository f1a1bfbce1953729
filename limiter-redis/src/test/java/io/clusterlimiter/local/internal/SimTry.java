package io.clusterlimiter.local.internal;

import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/**
 * A {@code tryAcquire} for the simulation, which has no threads to block. It takes the same steps
 * with the engine, and is in this package because those are not public.
 */
public final class SimTry extends Waiter {
  private final CompletableFuture<Permit> outcome = new CompletableFuture<>();

  private SimTry(Engine engine, int weight) {
    super(engine, weight);
  }

  /** Returns the permit, or null for "no room". */
  public static CompletableFuture<Permit> start(
      EngineLimiter limiter, Environment clock, int weight, long maxWait) {
    Engine engine = limiter.engine;
    Permit permit = limiter.tryLane(weight);
    if (permit != null || limiter.refusesAtOnce(weight)) {
      return CompletableFuture.completedFuture(permit);
    }
    SimTry waiter = new SimTry(engine, weight);
    waiter.impatient = maxWait == 0;
    limiter.enqueue(waiter);
    if (maxWait > 0) {
      waiter.unlessDoneAfter(clock, maxWait, () -> engine.losePatience(waiter));
    }
    waiter.unlessDoneAfter(
        clock, maxWait + EngineLimiter.PATIENCE_NANOS, () -> engine.giveUp(waiter));
    return waiter.outcome;
  }

  private void unlessDoneAfter(Environment clock, long delay, Runnable step) {
    clock.schedule(
        () -> {
          if (!outcome.isDone()) {
            step.run();
          }
        },
        delay);
  }

  @Override
  void answer(Permit permit) {
    // Like a future's, so that the simulation sees grants in the order in which they are made.
    if (since == NOT_YET) {
      outcome.complete(permit);
    } else {
      engine.callbacks.execute(() -> outcome.complete(permit));
    }
  }

  @Override
  void fail(Supplier<RuntimeException> failure) {
    outcome.completeExceptionally(failure.get());
  }

  @Override
  public void run() {
    throw new UnsupportedOperationException("it has no thread to wake");
  }
}
