package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.failureOf;
import static io.clusterlimiter.it.Waits.resultOf;

import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;

/** A call that may block, made on a thread of its own. */
public record Caller<T>(Thread thread, CompletableFuture<T> outcome) {
  /** Starts {@code call}. */
  public static <T> Caller<T> start(Callable<T> call) {
    CompletableFuture<T> outcome = new CompletableFuture<>();
    Thread thread =
        new Thread(
            () -> {
              try {
                outcome.complete(call.call());
              } catch (Throwable failure) {
                outcome.completeExceptionally(failure);
              }
            },
            "caller");
    thread.setDaemon(true);
    thread.start();
    return new Caller<>(thread, outcome);
  }

  /** Waits for the call to return. */
  public T result() throws InterruptedException {
    return resultOf(outcome);
  }

  /** Waits for the call to throw. */
  public Throwable failure() throws InterruptedException {
    return failureOf(outcome);
  }
}
