package io.clusterlimiter.toolkit;

import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CompletionStage;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** What every user of {@code acquireAsync} needs. */
final class Futures {
  private Futures() {}

  /** Runs one of the two actions when {@code stage} ends. Neither may throw. */
  static <T extends @Nullable Object> void onOutcome(
      CompletionStage<T> stage, Consumer<? super T> onResult, Consumer<Throwable> onFailure) {
    var unused =
        stage.whenComplete(
            (result, failure) -> {
              if (failure == null) {
                onResult.accept(result);
              } else {
                onFailure.accept(unwrap(failure));
              }
            });
  }

  /** Runs {@code action} if {@code stage} ends, however it does. */
  static void onEnd(CompletionStage<?> stage, Runnable action) {
    var unused = stage.whenComplete((result, failure) -> action.run());
  }

  /** Leaves the limiter's queue, and closes the permit if the grant came first. */
  static void abandon(CompletableFuture<Permit> request) {
    request.cancel(false);
    var unused = request.thenAccept(Permit::close);
  }

  /** Returns the failure that a {@link CompletionException} stands for. */
  static Throwable unwrap(Throwable failure) {
    Throwable cause = failure.getCause();
    return failure instanceof CompletionException && cause != null ? cause : failure;
  }
}
