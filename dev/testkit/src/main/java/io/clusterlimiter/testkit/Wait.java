package io.clusterlimiter.testkit;

import java.time.Duration;
import java.util.function.BooleanSupplier;

/** Waits for a server to reach a state. */
final class Wait {
  /** Long enough for a busy machine: only a real failure waits this long. */
  static final Duration PATIENCE = Duration.ofSeconds(60);

  private Wait() {}

  static void until(String what, BooleanSupplier condition) {
    long start = System.nanoTime();
    while (!condition.getAsBoolean()) {
      if (System.nanoTime() - start > PATIENCE.toNanos()) {
        throw new IllegalStateException("Waited " + PATIENCE.toSeconds() + " s until " + what);
      }
      try {
        Thread.sleep(10);
      } catch (InterruptedException e) {
        throw interrupted(e);
      }
    }
  }

  static IllegalStateException interrupted(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new IllegalStateException("Interrupted", cause);
  }
}
