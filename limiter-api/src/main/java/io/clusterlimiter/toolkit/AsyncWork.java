package io.clusterlimiter.toolkit;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Runs asynchronous work under a permit, with no thread waiting for either. */
public final class AsyncWork {
  private AsyncWork() {}

  /**
   * Waits for one unit, starts {@code work}, and releases when the stage that it returns ends or
   * when it throws. It is started on this thread if a unit is on hand, and otherwise on one of the
   * limiter's callback threads, so it should return promptly.
   *
   * <p>Cancelling the returned future, or {@link CompletableFuture#orTimeout}, leaves the queue or,
   * once the work has begun, cancels its stage. A stage that cannot be cancelled keeps the permit
   * until it ends. A revocation leaves the stage alone, because cancelling one seldom stops the
   * work behind it: to act on that, use {@link #call(Limiter, int, Function)}.
   *
   * @return the outcome of the work, published after the release, or the failure of {@link
   *     Limiter#acquireAsync}
   * @throws IllegalStateException if the limiter is already closed
   */
  public static <T extends @Nullable Object> CompletableFuture<T> call(
      Limiter limiter, Supplier<? extends CompletionStage<T>> work) {
    Objects.requireNonNull(work, "work");
    return call(limiter, 1, permit -> work.get());
  }

  /**
   * As {@link #call(Limiter, Supplier)}, for work that takes {@code weight} units or needs to watch
   * {@link Permit#revoked()}. The work need not close the permit.
   *
   * @throws IllegalArgumentException if the weight is not positive
   */
  public static <T extends @Nullable Object> CompletableFuture<T> call(
      Limiter limiter, int weight, Function<? super Permit, ? extends CompletionStage<T>> work) {
    Objects.requireNonNull(limiter, "limiter");
    return start(() -> limiter.acquireAsync(weight), work);
  }

  /**
   * As {@link #call(Limiter, int, Function)}, but fails with {@link
   * io.clusterlimiter.NoPermitException} if there is no room within {@code maxWait}. Work that has
   * begun is never cut.
   */
  public static <T extends @Nullable Object> CompletableFuture<T> call(
      Limiter limiter,
      int weight,
      Duration maxWait,
      Function<? super Permit, ? extends CompletionStage<T>> work) {
    Objects.requireNonNull(limiter, "limiter");
    return start(() -> limiter.acquireAsync(weight, maxWait), work);
  }

  private static <T extends @Nullable Object> CompletableFuture<T> start(
      Supplier<CompletableFuture<Permit>> acquire,
      Function<? super Permit, ? extends CompletionStage<T>> work) {
    Call<T> call = new Call<>(acquire, Objects.requireNonNull(work, "work"), new Outcome<>());
    call.ask();
    return call.outcome();
  }

  private record Call<T extends @Nullable Object>(
      Supplier<CompletableFuture<Permit>> acquire,
      Function<? super Permit, ? extends CompletionStage<T>> work,
      Outcome<T> outcome) {

    void ask() {
      CompletableFuture<Permit> request = acquire.get();
      Futures.onEnd(outcome.cutShort, () -> request.cancel(false));
      Futures.onOutcome(request, this::granted, outcome::reject);
    }

    private void granted(Permit permit) {
      try {
        if (outcome.cutShort.isDone()) {
          permit.close();
        } else if (permit.isValid()) {
          follow(Objects.requireNonNull(work.apply(permit), "the work returned null"), permit);
        } else {
          permit.close();
          ask();
        }
      } catch (Throwable failure) {
        failed(permit, failure);
      }
    }

    private void follow(CompletionStage<T> stage, Permit permit) {
      Futures.onOutcome(
          stage,
          result -> {
            permit.close();
            outcome.deliver(result);
          },
          failure -> failed(permit, failure));
      // A stage that has no future throws, to no effect.
      Futures.onEnd(outcome.cutShort, () -> stage.toCompletableFuture().cancel(true));
    }

    private void failed(Permit permit, Throwable failure) {
      permit.close();
      outcome.reject(failure);
    }
  }

  /** When its owner ends it, it lets go of the permit before any callback, which may want one. */
  private static final class Outcome<T extends @Nullable Object> extends CompletableFuture<T> {
    final CompletableFuture<Boolean> cutShort = new CompletableFuture<>();

    void deliver(T result) {
      if (!cutShort.isDone()) {
        super.complete(result);
      }
    }

    void reject(Throwable failure) {
      if (!cutShort.isDone()) {
        super.completeExceptionally(failure);
      }
    }

    @Override
    public boolean cancel(boolean mayInterruptIfRunning) {
      cutShort.complete(true);
      return super.cancel(mayInterruptIfRunning);
    }

    @Override
    public boolean complete(T value) {
      cutShort.complete(true);
      return super.complete(value);
    }

    @Override
    public boolean completeExceptionally(Throwable failure) {
      Objects.requireNonNull(failure);
      cutShort.complete(true);
      return super.completeExceptionally(failure);
    }
  }
}
