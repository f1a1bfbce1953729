package io.clusterlimiter.toolkit;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.lang.System.Logger.Level;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.RejectedExecutionException;
import org.jspecify.annotations.Nullable;

/**
 * Work that runs at most once, under a permit, and the future of its outcome.
 *
 * <p>The future can end before the work does, by a cancel or a timeout. The permit follows the
 * work, never the future.
 */
final class Job<T extends @Nullable Object> extends FutureTask<T> {
  private static final System.Logger LOG = System.getLogger(Job.class.getPackageName());

  /** Null once the future has ended, so that keeping a future does not keep its inputs. */
  private volatile @Nullable Callable<T> work;

  /** The work of a job whose future nobody holds, so that failures have to be told otherwise. */
  private final @Nullable Runnable unwatched;

  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();

  /** Keeps an interrupt from reaching a thread that has moved on to other work. */
  private final Object interruptLock = new Object();

  @GuardedBy("interruptLock")
  private @Nullable Thread runner;

  @GuardedBy("interruptLock")
  private @Nullable String stopReason;

  private Job(Callable<T> work, @Nullable Runnable unwatched) {
    super(work);
    this.work = work;
    this.unwatched = unwatched;
  }

  /** Returns a job whose future is handed to the caller. */
  static <T extends @Nullable Object> Job<T> watched(Callable<T> work) {
    return new Job<>(work, null);
  }

  /** Returns a job that gives a failure to its thread's uncaught exception handler. */
  static Job<?> unwatched(Runnable work) {
    return new Job<>(Executors.callable(work), work);
  }

  /** Runs the work on this thread, unless the future has ended, and closes the permit. */
  void runUnder(Permit permit) {
    T result;
    // The permit closes first, so that whoever sees the outcome also finds the room.
    try (permit) {
      Callable<T> task = work;
      if (task == null || isDone()) {
        return;
      }
      result = callInterruptibly(task, permit);
    } catch (Throwable failure) {
      setException(failure);
      if (unwatched != null) {
        Thread thread = Thread.currentThread();
        thread.getUncaughtExceptionHandler().uncaughtException(thread, failure);
      }
      return;
    }
    set(result);
  }

  private T callInterruptibly(Callable<T> task, Permit permit) throws Exception {
    synchronized (interruptLock) {
      runner = Thread.currentThread();
      if (stopReason != null) {
        runner.interrupt();
      }
    }
    try {
      if (isCancelled()) {
        throw new CancellationException(); // Too late for runUnder, too early for isRunning.
      }
      var unused = permit.revoked().thenAccept(this::stopForRevocation);
      return task.call();
    } catch (InterruptedException e) {
      synchronized (interruptLock) {
        if (stopReason != null) {
          e.addSuppressed(new CancellationException("Interrupted because " + stopReason));
        }
      }
      throw e;
    } finally {
      synchronized (interruptLock) {
        runner = null;
        if (stopReason != null) {
          // The thread is only borrowed, and not every executor clears the flag between tasks.
          Thread.interrupted();
        }
      }
    }
  }

  private void stopForRevocation(Revocation why) {
    String reason = "its permit was revoked";
    try {
      reason += ": " + why;
    } finally {
      stop(reason); // Even if there was no memory to say why.
    }
  }

  /** Interrupts the work, now or as it starts. What it then returns or throws is the outcome. */
  void stop(String reason) {
    synchronized (interruptLock) {
      stopReason = reason;
      if (runner != null) {
        runner.interrupt();
      }
    }
  }

  /** Ends the future with {@code failure}, unless it has ended, and then interrupts the work. */
  void abort(Exception failure) {
    setException(failure);
    stop("of " + failure);
  }

  boolean isRunning() {
    synchronized (interruptLock) {
      return runner != null;
    }
  }

  /** Reports that the work, though accepted, will never run. */
  void drop(RejectedExecutionException reason) {
    setException(reason);
    if (unwatched != null) {
      LOG.log(Level.WARNING, "An accepted task will not run", reason);
      if (unwatched instanceof Future<?> future) {
        future.cancel(false);
      }
    }
  }

  /** Cancels a job that has not started and returns its work, unless its future has ended. */
  Optional<Runnable> handBack() {
    Callable<T> task = work;
    if (task == null || !cancel(false)) {
      return Optional.empty();
    }
    return Optional.of(unwatched != null ? unwatched : new FutureTask<>(task));
  }

  /** Runs {@code action} once the future has ended, at once if it has. */
  void whenDone(Runnable action) {
    Futures.onEnd(ended, action);
  }

  @Override
  public boolean cancel(boolean mayInterruptIfRunning) {
    boolean cancelled = super.cancel(false);
    if (cancelled && mayInterruptIfRunning) {
      stop("it was cancelled");
    }
    return cancelled;
  }

  @Override
  protected void done() {
    work = null;
    ended.complete(true);
  }
}
