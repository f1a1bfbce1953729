package io.clusterlimiter.local.internal;

import io.clusterlimiter.Permit;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A waiting future. */
class AsyncWaiter extends Waiter {
  private final Promise promise = new Promise();

  /** The permit, or what makes the failure. One field, since a million of these may wait. */
  private @Nullable Object outcome;

  // Each side writes its own and then reads the other's, so at least one delivers promptly.
  private volatile boolean decided;
  private volatile boolean awaited;

  AsyncWaiter(Engine engine, int weight) {
    super(engine, weight);
  }

  final CompletableFuture<Permit> future() {
    return promise;
  }

  @Override
  void answer(@Nullable Permit permit) {
    outcome = permit; // Never null: only impatient waiters are refused.
    dispatch();
  }

  @Override
  void fail(Supplier<RuntimeException> failure) {
    outcome = failure;
    dispatch();
  }

  private void dispatch() {
    boolean callerHasFuture = since != NOT_YET; // Once decided, a report of the wait may clear it.
    decided = true;
    if (callerHasFuture) {
      (awaited ? engine.awaitedCallbacks : engine.callbacks).execute(this);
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
    if (outcome instanceof Permit permit) {
      reportWait();
      promise.deliver(permit);
    } else if (outcome instanceof Supplier<?> failure) {
      promise.reject((RuntimeException) failure.get());
    }
  }

  /** The thread that blocks may be a callback's, and the last that callbacks may have. */
  private void beforeBlocking() {
    awaited = true;
    if (decided && !promise.isDone()) {
      run();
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
    public Permit join() {
      beforeBlocking();
      return super.join();
    }

    @Override
    public Permit get() throws InterruptedException, ExecutionException {
      beforeBlocking();
      return super.get();
    }

    @Override
    public Permit get(long timeout, TimeUnit unit)
        throws InterruptedException, ExecutionException, TimeoutException {
      beforeBlocking();
      return super.get(timeout, unit);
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
