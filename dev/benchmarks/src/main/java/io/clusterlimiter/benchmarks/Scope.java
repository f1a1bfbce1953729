package io.clusterlimiter.benchmarks;

import java.util.Deque;
import java.util.concurrent.ConcurrentLinkedDeque;

/** Closes what it was given, last first, and all of it even if some fail. */
final class Scope implements AutoCloseable {
  private final Deque<AutoCloseable> resources = new ConcurrentLinkedDeque<>();

  <T extends AutoCloseable> T own(T resource) {
    onClose(resource);
    return resource;
  }

  void onClose(AutoCloseable action) {
    resources.push(action);
  }

  @Override
  public void close() {
    IllegalStateException failure = new IllegalStateException("could not close everything");
    while (!resources.isEmpty()) {
      try {
        resources.pop().close();
      } catch (Exception e) {
        failure.addSuppressed(e);
      }
    }
    if (failure.getSuppressed().length > 0) {
      throw failure;
    }
  }
}
