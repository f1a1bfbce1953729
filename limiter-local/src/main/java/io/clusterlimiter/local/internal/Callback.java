package io.clusterlimiter.local.internal;

import org.jspecify.annotations.Nullable;

/**
 * A task that is its own node in a queue of {@link Callbacks}, so that queueing it cannot fail. It
 * is run again if it runs out of memory, and so must be safe to repeat.
 */
abstract class Callback implements Runnable {
  /** Guarded by the {@link Callbacks} that it waits in. */
  @Nullable Callback behind;
}
