package io.clusterlimiter;

import java.util.concurrent.CompletionStage;

/**
 * A hold on some of a limiter's units. They count as in use until {@link #close()}.
 *
 * <p>Only this library implements the interface, and later releases may add methods.
 */
public interface Permit extends AutoCloseable {
  /** Returns how many units this holds. */
  int weight();

  /**
   * Returns whether this is neither closed nor revoked. Once false it stays false. It reads the
   * clock, so it is right even just after a long pause of the JVM, and turns false before the units
   * can go to anyone else.
   */
  boolean isValid();

  /**
   * Returns a stage that completes if this is revoked while open. The holder should then stop its
   * work and close the permit. The stage never completes if the permit is closed first.
   */
  CompletionStage<Revocation> revoked();

  /**
   * Gives back {@code units} of the weight and keeps the rest. It has no effect once closed.
   *
   * @throws IllegalArgumentException unless {@code units} is at least 1 and below the weight
   */
  void shrink(int units);

  /**
   * Gives the units back. Any thread may call it, any number of times; it never waits or throws.
   */
  @Override
  void close();
}
