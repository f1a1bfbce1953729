package io.clusterlimiter.local.internal;

import io.clusterlimiter.Permit;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A waiting future. */
final class AsyncWaiter extends Waiter {
  private final Promise promise = new Promise();

  AsyncWaiter(Engine engine, int weight) {
    super(engine, weight);
  }

  CompletableFuture<Permit> future() {
    return promise;
  }

  @Override
  void answer(@Nullable Permit permit) {
    Permit granted = Objects.requireNonNull(permit, "only impatient waiters are refused");
    dispatch(() -> promise.deliver(granted));
  }

  @Override
  void fail(Supplier<RuntimeException> failure) {
    dispatch(() -> promise.reject(failure.get()));
  }

  private void dispatch(Runnable completion) {
    if (since == NOT_YET) {
      completion.run(); // The caller has not seen the future yet, so it has no callbacks.
    } else {
      engine.callbacks().execute(completion);
    }
  }

  /** Leaves the queue when its owner completes it, before any of its callbacks run. */
  private final class Promise extends CompletableFuture<Permit> {
    void deliver(Permit permit) {
      if (!super.complete(permit)) {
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
