package io.clusterlimiter.it;

import static java.util.concurrent.TimeUnit.SECONDS;

import java.time.Duration;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import org.awaitility.Awaitility;
import org.awaitility.core.ThrowingRunnable;

/** Waiting for what must happen, long enough for a loaded machine. */
public final class Waits {
  /** How long a test waits for something that should come at once. */
  public static final Duration PATIENCE = Duration.ofSeconds(30);

  private Waits() {}

  /** Repeats {@code assertion} until it passes. */
  public static void eventually(ThrowingRunnable assertion) {
    Awaitility.await()
        .atMost(PATIENCE)
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(2))
        .pollInSameThread()
        .dontCatchUncaughtExceptions()
        .untilAsserted(assertion);
  }

  /** Returns the result of {@code stage}, which must succeed. */
  public static <T> T resultOf(CompletionStage<T> stage) throws InterruptedException {
    try {
      return stage.toCompletableFuture().get(PATIENCE.toSeconds(), SECONDS);
    } catch (ExecutionException e) {
      throw new AssertionError("Expected a result", e.getCause());
    } catch (TimeoutException e) {
      throw new AssertionError("No result after " + PATIENCE, e);
    }
  }

  /** Returns the failure of {@code stage}, which must fail. */
  public static Throwable failureOf(CompletionStage<?> stage) throws InterruptedException {
    try {
      Object result = stage.toCompletableFuture().get(PATIENCE.toSeconds(), SECONDS);
      throw new AssertionError("Expected a failure but got " + result);
    } catch (ExecutionException e) {
      return e.getCause();
    } catch (TimeoutException e) {
      throw new AssertionError("No failure after " + PATIENCE, e);
    }
  }
}
