package io.clusterlimiter.toolkit;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import java.lang.ref.Reference;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;

/**
 * Starts jobs on an executor, oldest first, each under a permit.
 *
 * <p>Each waiting job is matched by a <em>ticket</em>, which asks the limiter for a permit and then
 * goes to the executor. Tickets are interchangeable: one picks its job only when a thread runs it,
 * and picks the oldest. So the order of starts depends neither on the order in which grants are
 * delivered nor on the executor's, and a permit that is revoked on the way costs no job its place.
 *
 * <p>The limiter, the executor and the jobs are never called under the lock. Whatever moves between
 * two collections is added before it is removed, so that a full heap cannot lose it on the way.
 */
final class Dispatcher {
  private static final int ROOM_TO_FAIL = 64 * 1024;
  private static final long RETRY_NANOS = 50_000_000;

  private final Limiter limiter;
  private final Executor executor;
  private final ReentrantLock lock = new ReentrantLock();
  private final CountDownLatch terminated = new CountDownLatch(1);

  /** Jobs that have not started, by their number. There are exactly as many as tickets. */
  @GuardedBy("lock")
  private final TreeMap<Long, Job<?>> waiting = new TreeMap<>();

  /** Tickets that wait for the limiter. */
  @GuardedBy("lock")
  private final TreeSet<Ticket> asking = new TreeSet<>(Comparator.comparingLong(t -> t.number));

  /** Tickets that hold a permit and wait for a thread. */
  @GuardedBy("lock")
  private final TreeSet<Ticket> granted = new TreeSet<>(Comparator.comparingLong(t -> t.number));

  @GuardedBy("lock")
  private final Set<Job<?>> running = new HashSet<>();

  @GuardedBy("lock")
  private long nextNumber;

  /** Jobs accepted and not yet wholly dealt with. This outlasts their time in the collections. */
  @GuardedBy("lock")
  private int unsettled;

  private volatile boolean shutdown;

  Dispatcher(Limiter limiter, Executor executor) {
    this.limiter = limiter;
    this.executor = executor;
  }

  /**
   * Gives {@code job} the next place in line. This calls no foreign code, so the caller may hold a
   * lock; it must then launch the ticket without one.
   *
   * @param permit a permit that the caller has obtained, which it must close if this throws
   * @param maxAsking how many tickets may wait for the limiter, this one included
   */
  Ticket accept(Job<?> job, @Nullable Permit permit, int maxAsking) {
    lock.lock();
    try {
      if (shutdown) {
        throw shutDownError();
      }
      if (permit != null || asking.size() < maxAsking) {
        Ticket ticket = new Ticket(nextNumber++, job, permit);
        waiting.put(ticket.number, job);
        try {
          (permit == null ? asking : granted).add(ticket);
        } catch (OutOfMemoryError e) {
          waiting.remove(ticket.number);
          throw e;
        }
        unsettled++;
        return ticket;
      }
    } finally {
      lock.unlock();
    }
    throw refusal("the executor's queue is at its bound of " + maxAsking);
  }

  /** Returns whether any job waits for the limiter. */
  boolean isAsking() {
    lock.lock();
    try {
      return !asking.isEmpty();
    } finally {
      lock.unlock();
    }
  }

  /** Returns whether jobs wait, and each has a permit and lacks only a thread. */
  boolean waitsOnlyForThreads() {
    lock.lock();
    try {
      return asking.isEmpty() && !granted.isEmpty();
    } finally {
      lock.unlock();
    }
  }

  /** Accepts no more jobs. Those accepted still run. */
  void shutdown() {
    lock.lock();
    try {
      shutdown = true;
    } finally {
      lock.unlock();
    }
    settle(0);
  }

  /** Accepts no more jobs, interrupts the running ones, and returns the work of the others. */
  List<Runnable> shutdownNow() {
    List<Job<?>> neverStarted;
    List<Job<?>> started;
    List<Ticket> tickets = new ArrayList<>();
    lock.lock();
    try {
      shutdown = true;
      neverStarted = List.copyOf(waiting.values());
      started = List.copyOf(running);
      // Requests go before permits, so that what is given up is not granted straight back.
      tickets.addAll(asking.descendingSet());
      tickets.addAll(granted);
      waiting.clear();
      asking.clear();
      granted.clear();
    } finally {
      lock.unlock();
    }
    tickets.forEach(Ticket::discard);
    started.forEach(job -> job.stop("its executor was shut down"));
    List<Runnable> work = new ArrayList<>();
    neverStarted.forEach(job -> job.handBack().ifPresent(work::add));
    settle(neverStarted.size());
    return work;
  }

  boolean isShutdown() {
    return shutdown;
  }

  boolean isTerminated() {
    return terminated.getCount() == 0;
  }

  boolean awaitTermination(long timeout, TimeUnit unit) throws InterruptedException {
    return terminated.await(timeout, unit);
  }

  RejectedExecutionException shutDownError() {
    return new RejectedExecutionException(limiter.name() + ": the executor is shut down");
  }

  QueueFullException refusal(String problem) {
    return new QueueFullException(describe(problem, true));
  }

  /**
   * Returns an error message with the limiter's counts. This never calls Redis.
   *
   * @param lackedPermit whether that was the cause, so that the message names the bound
   */
  String describe(String problem, boolean lackedPermit) {
    LimiterStats stats = limiter.stats();
    return limiter.name()
        + ": "
        + problem
        + (stats.isReachable() ? " (" : " (Redis is unreachable; ")
        + ("limit " + stats.limit() + ", " + stats.inUse() + " in use here, ")
        + (stats.waiting() + " waiting here")
        + (lackedPermit && stats.isReachable() ? "; held back by " + stats.bound() + ")" : ")");
  }

  /** Returns the exception that tells a submitter of {@code cause}. */
  RejectedExecutionException rejection(Throwable cause) {
    return cause instanceof RejectedExecutionException rejected
        ? rejected
        : new RejectedExecutionException(limiter.name() + ": cannot start a task: " + cause, cause);
  }

  /** Takes a job whose future has ended out of the line, with the ticket that is worth least. */
  private void withdraw(long number) {
    Ticket spare;
    lock.lock();
    try {
      if (waiting.remove(number) == null) {
        return;
      }
      TreeSet<Ticket> tickets = asking.isEmpty() ? granted : asking;
      spare = tickets.last();
      tickets.remove(spare);
    } finally {
      lock.unlock();
    }
    spare.discard();
    settle(1);
  }

  private void settle(int jobs) {
    lock.lock();
    try {
      unsettled -= jobs;
      if (shutdown && unsettled == 0) {
        terminated.countDown();
      }
    } finally {
      lock.unlock();
    }
  }

  /** The right of some waiting job to start. It is live while in one of the two sets. */
  final class Ticket {
    /** Boxed once, so that looking it up needs no memory. */
    private final Long number;

    private final Job<?> owner;

    /** The latest request, which has the permit once it is granted. */
    private volatile @Nullable CompletableFuture<Permit> request;

    private volatile boolean discarded;

    private Ticket(long number, Job<?> owner, @Nullable Permit permit) {
      this.number = number;
      this.owner = owner;
      this.request = permit == null ? null : CompletableFuture.completedFuture(permit);
    }

    /**
     * Sets the ticket on its way.
     *
     * @throws RejectedExecutionException if the limiter or the executor refuses at once. The job
     *     has then left the line, and its future is the caller's to end.
     */
    void launch() {
      owner.whenDone(() -> withdraw(number));
      try {
        CompletableFuture<Permit> given = request;
        if (given == null) {
          ask();
        } else {
          Permit permit = given.join();
          executor.execute(() -> run(permit));
        }
      } catch (RuntimeException | Error e) {
        if (fail(e, true)) {
          throw rejection(e);
        }
      }
    }

    private void ask() {
      CompletableFuture<Permit> asked = limiter.acquireAsync(1);
      request = asked;
      if (discarded) {
        Futures.abandon(asked);
      } else if (!asked.isDone()) {
        Futures.onOutcome(asked, this::handOverOrFail, this::failOnceAble);
      } else {
        // Not left to the callback, so that a refusal on the spot reaches the submitter.
        Permit permit;
        try {
          permit = asked.join();
        } catch (CompletionException e) {
          throw rejection(Futures.unwrap(e));
        }
        handOver(permit);
      }
    }

    private void handOverOrFail(Permit permit) {
      try {
        handOver(permit);
      } catch (RuntimeException | Error e) {
        failOnceAble(e);
      }
    }

    private void handOver(Permit permit) {
      lock.lock();
      try {
        if (!asking.contains(this)) {
          return; // Whoever removed it discards it.
        }
        granted.add(this);
        asking.remove(this);
      } finally {
        lock.unlock();
      }
      executor.execute(() -> run(permit));
    }

    private void run(Permit permit) {
      Job<?> job;
      try {
        job = pick(permit);
      } catch (OutOfMemoryError e) {
        failOnceAble(e);
        return;
      }
      if (job != null) {
        runToEnd(job, permit);
      }
    }

    /** Returns the job to run; or null if the ticket is void, or has had to ask again. */
    private @Nullable Job<?> pick(Permit permit) {
      boolean valid = permit.isValid();
      Job<?> job = null;
      lock.lock();
      try {
        if (!granted.contains(this)) {
          return null;
        }
        if (valid) {
          Map.Entry<Long, Job<?>> oldest = waiting.firstEntry();
          running.add(oldest.getValue());
          job = remove(oldest);
        } else {
          asking.add(this);
        }
        granted.remove(this);
      } finally {
        lock.unlock();
      }
      if (job == null) {
        permit.close();
        try {
          ask();
        } catch (RuntimeException | Error e) {
          failOnceAble(e);
        }
      }
      return job;
    }

    private void runToEnd(Job<?> job, Permit permit) {
      try {
        job.runUnder(permit);
      } finally {
        lock.lock();
        try {
          running.remove(job);
          settle(1);
        } finally {
          lock.unlock();
        }
      }
    }

    /** Nobody else will end the job or give back the permit, so this outwaits a full heap. */
    @SuppressWarnings("ReachabilityFenceUsage") // It only keeps the allocation from being dropped.
    private void failOnceAble(Throwable cause) {
      while (true) {
        try {
          Reference.reachabilityFence(new byte[ROOM_TO_FAIL]);
          break;
        } catch (OutOfMemoryError stillFull) {
          LockSupport.parkNanos(RETRY_NANOS);
        }
      }
      fail(cause, false);
    }

    /**
     * Gives up a ticket that was refused, and one job with it: its owner or, if that has gone, the
     * newest.
     *
     * @return whether the job is the owner, and is left for its submitter to report
     */
    private boolean fail(Throwable cause, boolean submitterIsHere) {
      Job<?> victim;
      boolean leftToSubmitter;
      lock.lock();
      try {
        if (!asking.remove(this) && !granted.remove(this)) {
          return false;
        }
        victim = waiting.remove(number);
        leftToSubmitter = submitterIsHere && victim != null;
        if (victim == null) {
          victim = remove(waiting.lastEntry());
        }
      } finally {
        lock.unlock();
      }
      try {
        discard();
        if (!leftToSubmitter) {
          victim.drop(rejection(cause));
        }
      } finally {
        settle(1);
      }
      return leftToSubmitter;
    }

    @GuardedBy("lock")
    private Job<?> remove(Map.Entry<Long, Job<?>> entry) {
      waiting.remove(entry.getKey());
      return entry.getValue();
    }

    /** Writes before it reads, as {@link #ask} does, so one of the two abandons the request. */
    private void discard() {
      discarded = true;
      CompletableFuture<Permit> asked = request;
      if (asked != null) {
        Futures.abandon(asked);
      }
    }
  }
}
