package io.clusterlimiter.local.internal;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** An engine's lock, and what its holder has put off until the lock is free. */
final class ChangeLock {
  private final ReentrantLock lock = new ReentrantLock();
  private final Consumer<Throwable> onFailure;
  private @Nullable List<Runnable> afterUnlock;

  /** Creates a lock that gives {@code onFailure} what an action threw, once the others have run. */
  ChangeLock(Consumer<Throwable> onFailure) {
    this.onFailure = onFailure;
  }

  /** Never fails: a release or a withdrawal that did would lose units for good. */
  @SuppressWarnings({"LockNotBeforeTry", "ThreadPriorityCheck"}) // The caller has the try.
  void lock() {
    try {
      lock.lock();
    } catch (OutOfMemoryError noRoomToQueue) {
      while (!lock.tryLock()) {
        Thread.yield();
      }
    }
  }

  void afterUnlock(Runnable action) {
    if (afterUnlock == null) {
      afterUnlock = new ArrayList<>(2);
    }
    afterUnlock.add(action);
  }

  void unlock() {
    List<Runnable> actions = lock.getHoldCount() == 1 ? afterUnlock : null;
    if (actions == null) {
      lock.unlock();
      return;
    }
    afterUnlock = null;
    lock.unlock();
    Throwable failure = null;
    for (int i = 0; i < actions.size(); i++) {
      try {
        actions.get(i).run();
      } catch (RuntimeException | Error e) {
        failure = e;
      }
    }
    if (failure != null) {
      onFailure.accept(failure);
    }
  }
}
