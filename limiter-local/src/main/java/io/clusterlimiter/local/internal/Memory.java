package io.clusterlimiter.local.internal;

import java.lang.ref.Reference;
import org.jspecify.annotations.Nullable;

/**
 * Precautions against the one harm of a full heap that lasts: a class whose initialiser runs out of
 * memory can never be used again.
 */
public final class Memory {
  private static final int ROOM_BYTES = 256 * 1024;

  private Memory() {}

  /** Initialises classes now that might otherwise first be needed when the heap is full. */
  public static void preload(Class<?>... classes) {
    for (Class<?> type : classes) {
      preload(type.getClassLoader(), type.getName());
    }
  }

  /** The same for a class that cannot be named in code, and that some versions lack. */
  public static void preload(@Nullable ClassLoader loader, String name) {
    try {
      Class.forName(name, /* initialize= */ true, loader);
    } catch (ClassNotFoundException | LinkageError notInThisVersion) {
      return;
    }
  }

  /** Throws {@link OutOfMemoryError} if the heap is full. It goes before work that can wait. */
  @SuppressWarnings("ReachabilityFenceUsage") // It only keeps the allocation from being dropped.
  public static void requireRoom() {
    Reference.reachabilityFence(new byte[ROOM_BYTES]);
  }
}
