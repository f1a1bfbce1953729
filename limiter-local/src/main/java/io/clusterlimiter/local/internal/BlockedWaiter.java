package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Permit;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A waiting thread. */
final class BlockedWaiter extends Waiter {
  static final long FOREVER = Long.MAX_VALUE;

  private final Thread thread = Thread.currentThread();
  private final boolean refusable;

  // Both are published by the write of done.
  private @Nullable Permit permit;
  private @Nullable Supplier<RuntimeException> failure;
  private volatile boolean done;

  /** Creates a waiter for this thread that waits for room for so long, possibly not at all. */
  BlockedWaiter(Engine engine, int weight, long maxWaitNanos) {
    super(engine, weight);
    impatient = maxWaitNanos <= 0;
    refusable = maxWaitNanos != FOREVER;
  }

  @Override
  void tooHeavy(String name, Bound bound, int most) {
    if (refusable) {
      answer(null);
    } else {
      super.tooHeavy(name, bound, most);
    }
  }

  @Override
  void answer(@Nullable Permit permit) {
    this.permit = permit;
    wake();
  }

  @Override
  void fail(Supplier<RuntimeException> failure) {
    this.failure = failure;
    wake();
  }

  private void wake() {
    done = true;
    if (Thread.currentThread() != thread) {
      // Not yet: the woken thread may take this one's core, and this one holds the lock.
      try {
        engine.afterUnlock(this);
      } catch (OutOfMemoryError e) {
        run();
      }
    }
  }

  @Override
  public void run() {
    LockSupport.unpark(thread);
  }

  /** Returns whether there is an outcome in time. An interrupt ends the wait, and stays set. */
  boolean await(long nanos) {
    long start = done || nanos == FOREVER ? 0 : System.nanoTime();
    for (long left = nanos; !done && left > 0 && !thread.isInterrupted(); ) {
      if (nanos == FOREVER) {
        LockSupport.park(this);
      } else {
        LockSupport.parkNanos(this, left);
        left = nanos - (System.nanoTime() - start);
      }
    }
    return done;
  }

  /** Returns whether there is an outcome in time. An interrupt only stays set. */
  boolean awaitUninterruptibly(long nanos) {
    if (done) {
      return true;
    }
    long deadline = System.nanoTime() + nanos;
    boolean interrupted = false;
    while (!await(deadline - System.nanoTime()) && Thread.interrupted()) {
      interrupted = true;
    }
    if (interrupted) {
      thread.interrupt();
    }
    return done;
  }

  /** Returns the permit, or null for "no room", or throws the failure. */
  @Nullable Permit outcome() {
    if (failure != null) {
      throw failure.get();
    }
    if (permit != null) {
      reportWait();
    }
    return permit;
  }
}
