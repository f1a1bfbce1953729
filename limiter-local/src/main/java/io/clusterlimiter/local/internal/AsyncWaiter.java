package io.clusterlimiter.local.internal;

import io.clusterlimiter.Permit;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A waiting future. */
final class AsyncWaiter extends Waiter {
  private final Promise promise = new Promise();
  private @Nullable Permit permit;
  private @Nullable Supplier<RuntimeException> failure;

  AsyncWaiter(Engine engine, int weight) {
    super(engine, weight);
  }

  CompletableFuture<Permit> future() {
    return promise;
  }

  @Override
  void answer(@Nullable Permit permit) {
    this.permit = permit; // Never null: only impatient waiters are refused.
    dispatch();
  }

  @Override
  void fail(Supplier<RuntimeException> failure) {
    this.failure = failure;
    dispatch();
  }

  private void dispatch() {
    if (since != NOT_YET) {
      engine.callbacks.execute(this);
      return;
    }
    try {
      run(); // The caller has not seen the future yet, so it has no callbacks.
    } catch (OutOfMemoryError e) {
      engine.callbacks.execute(this);
    }
  }

  @Override
  public void run() {
    if (permit != null) {
      promise.deliver(permit);
    } else if (failure != null) {
      promise.reject(failure.get());
    }
  }

  /** Leaves the queue when its owner completes it, before any of its callbacks run. */
  private final class Promise extends CompletableFuture<Permit> {
    void deliver(Permit permit) {
      // Completing again is what runs the callbacks that a full heap kept from running.
      if (!super.complete(permit) && (isCompletedExceptionally() || getNow(null) != permit)) {
        permit.close();
      }
    }

    void reject(RuntimeException failure) {
      super.completeExceptionally(failure);
    }

    @Override
    public boolean cancel(boolean mayInterruptIfRunning) {
      engine.withdraw(AsyncWaiter.this);
      return super.cancel(mayInterruptIfRunning);
    }

    @Override
    public boolean complete(Permit value) {
      engine.withdraw(AsyncWaiter.this);
      return super.complete(value);
    }

    @Override
    public boolean completeExceptionally(Throwable failure) {
      Objects.requireNonNull(failure);
      engine.withdraw(AsyncWaiter.this);
      return super.completeExceptionally(failure);
    }
  }
}
