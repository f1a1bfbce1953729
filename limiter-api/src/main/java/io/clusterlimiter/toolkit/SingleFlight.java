package io.clusterlimiter.toolkit;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import java.util.Objects;
import java.util.concurrent.Executor;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * Starts a job in the background unless one is already running, here or on any other member.
 *
 * <p>A job takes the limiter's <em>whole</em> limit, so jobs never overlap, whatever the limit is
 * and even if it is raised during a job. Any other holder therefore keeps a job from starting: give
 * each kind of job a limiter of its own, with a limit of 1. A limit of 0 starts nothing.
 *
 * <p>A revocation interrupts the job. An exception from it frees the slot and goes to its thread's
 * uncaught exception handler.
 */
public final class SingleFlight {
  private final Limiter limiter;
  private final Executor executor;

  /** The running job's permit. It keeps a second job out of this JVM even after a lost lease. */
  private final AtomicReference<@Nullable Permit> slot = new AtomicReference<>();

  private SingleFlight(Limiter limiter, Executor executor) {
    this.limiter = Objects.requireNonNull(limiter, "limiter");
    this.executor = Objects.requireNonNull(executor, "executor");
  }

  /** Returns a single flight whose jobs run on {@code executor}, which must not discard them. */
  public static SingleFlight of(Limiter limiter, Executor executor) {
    return new SingleFlight(limiter, executor);
  }

  /**
   * Hands {@code job} to the executor if the slot is free. This waits only as {@link
   * Limiter#tryAcquire()} does. Should the permit be revoked before a thread takes the job up, the
   * job is skipped and a warning is logged.
   *
   * @return true if the job was started; false if one is running or the limiter grants nothing now
   * @throws LimiterUnavailableException if Redis cannot say whether one is running
   * @throws RejectedExecutionException if the executor refuses; the slot is free again
   * @throws IllegalStateException if the limiter is closed
   */
  public boolean tryStart(Runnable job) {
    Objects.requireNonNull(job, "job");
    Permit permit = tryAcquireWholeLimit();
    if (permit == null) {
      return false;
    }
    // Filled only now, or a second caller would hear "running" while this one hears "Redis is
    // down".
    if (!slot.compareAndSet(null, permit)) {
      permit.close();
      return false;
    }
    try {
      executor.execute(() -> run(Job.unwatched(job), permit));
    } catch (RuntimeException | Error e) {
      free(permit);
      throw e;
    }
    return true;
  }

  /** Returns whether a job started through this object has yet to end. It never calls Redis. */
  public boolean isRunningHere() {
    return slot.get() != null;
  }

  private @Nullable Permit tryAcquireWholeLimit() {
    for (int limit = limiter.limit(); !isRunningHere(); ) {
      // At a limit of 0 it still asks, because the limit known here may be out of date.
      int weight = Math.max(1, limit);
      Permit permit = limiter.tryAcquire(weight).orElse(null);
      limit = limiter.stats().limit();
      if (Math.max(1, limit) == weight) {
        return permit;
      }
      // The limit changed meanwhile, so neither a grant nor a refusal says who else is running.
      if (permit != null) {
        permit.close();
      }
    }
    return null;
  }

  private void run(Job<?> job, Permit permit) {
    try {
      if (permit.isValid()) {
        job.runUnder(permit);
      } else {
        job.drop(
            new RejectedExecutionException(
                limiter.name() + ": the permit was revoked before the job began"));
      }
    } finally {
      free(permit);
    }
  }

  private void free(Permit permit) {
    permit.close();
    slot.compareAndSet(permit, null);
  }
}
