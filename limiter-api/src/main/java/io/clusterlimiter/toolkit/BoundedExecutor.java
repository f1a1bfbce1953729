package io.clusterlimiter.toolkit;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.jspecify.annotations.Nullable;

/**
 * An {@link ExecutorService} that runs each task on another executor, under a permit of one unit.
 *
 * <p>A task reaches that executor only when it has a permit, so a waiting task costs no thread.
 * Tasks start in the order in which they were accepted. {@code cancel(true)}, a timeout, a
 * revocation and {@link #shutdownNow()} interrupt a running task; its permit is closed when it has
 * really ended, and before its own result or exception is published.
 *
 * <p>A task that cannot be accepted is refused with a {@link RejectedExecutionException}: a {@link
 * QueueFullException} if there is no room, and one caused by a {@link LimiterUnavailableException}
 * if Redis cannot say. A task that is accepted and then cannot start, because the limiter is closed
 * or the underlying executor rejects it, has such an exception as the failure of its future. With
 * {@link #execute}, which has no future, that is logged, and an exception from the task goes to its
 * thread's uncaught exception handler.
 *
 * <p>The underlying executor must run or reject what it is given, never silently discard it.
 * Shutting this down leaves that executor and the limiter open.
 */
public final class BoundedExecutor implements ExecutorService, AutoCloseable {
  private static final long FOREVER = Long.MAX_VALUE;
  private static final int NO_BOUND = Integer.MAX_VALUE;

  private final Limiter limiter;
  private final Dispatcher dispatcher;
  private final boolean blocks;
  private final int maxQueued;

  /** The requests of blocked submitters, which a shutdown has to wake. */
  private final Set<CompletableFuture<Permit>> blocked = ConcurrentHashMap.newKeySet();

  private BoundedExecutor(Builder builder) {
    this.limiter = builder.limiter;
    this.dispatcher = new Dispatcher(builder.limiter, builder.executor);
    this.blocks = builder.blocks;
    this.maxQueued = builder.maxQueued;
  }

  /** Returns an executor that queues tasks when full, as many as the limiter lets wait. */
  public static BoundedExecutor of(Limiter limiter, Executor executor) {
    return builder(limiter, executor).build();
  }

  /** Returns a builder, to choose what happens when the limiter is full. */
  public static Builder builder(Limiter limiter, Executor executor) {
    return new Builder(limiter, executor);
  }

  @Override
  public void execute(Runnable task) {
    offer(Job.unwatched(Objects.requireNonNull(task, "task")), FOREVER);
  }

  @Override
  public <T extends @Nullable Object> Future<T> submit(Callable<T> task) {
    Job<T> job = Job.watched(Objects.requireNonNull(task, "task"));
    offer(job, FOREVER);
    return job;
  }

  @Override
  public <T extends @Nullable Object> Future<T> submit(Runnable task, T result) {
    return submit(Executors.callable(Objects.requireNonNull(task, "task"), result));
  }

  @Override
  public Future<?> submit(Runnable task) {
    return submit(Executors.callable(Objects.requireNonNull(task, "task")));
  }

  /**
   * Submits a task that has {@code timeout}, from now, to wait and to run. When that is up the
   * future fails with a {@link TimeoutException} as its cause, a blocked submitter returns, and the
   * task leaves the queue or is interrupted. With no time at all, the task never starts.
   */
  public <T extends @Nullable Object> Future<T> submitWithin(Duration timeout, Callable<T> task) {
    long nanos = NANOSECONDS.convert(Objects.requireNonNull(timeout, "timeout"));
    Job<T> job = Job.watched(Objects.requireNonNull(task, "task"));
    Runnable timeOut =
        () -> {
          boolean lackedPermit = nanos > 0 && !job.isRunning() && !dispatcher.waitsOnlyForThreads();
          String problem = "the task did not end within " + timeout;
          job.abort(new TimeoutException(dispatcher.describe(problem, lackedPermit)));
        };
    Future<?> alarm = Alarms.after(timeout, timeOut);
    job.whenDone(
        () -> {
          // After cancel(false) the work runs on, and the time limit still holds for it.
          if (!job.isRunning()) {
            alarm.cancel(false);
          }
        });
    try {
      if (!offer(job, nanos)) {
        timeOut.run();
      }
    } catch (RejectedExecutionException e) {
      alarm.cancel(false);
      throw e;
    }
    return job;
  }

  /** As {@link #submitWithin(Duration, Callable)}, for a task without a result. */
  public Future<?> submitWithin(Duration timeout, Runnable task) {
    return submitWithin(timeout, Executors.callable(Objects.requireNonNull(task, "task")));
  }

  @Override
  public <T extends @Nullable Object> List<Future<T>> invokeAll(
      Collection<? extends Callable<T>> tasks) throws InterruptedException {
    return invokeAll(tasks, FOREVER, NANOSECONDS);
  }

  @Override
  public <T extends @Nullable Object> List<Future<T>> invokeAll(
      Collection<? extends Callable<T>> tasks, long timeout, TimeUnit unit)
      throws InterruptedException {
    long deadline = deadline(timeout, unit);
    List<Job<T>> jobs = jobsFor(tasks);
    try {
      BlockingQueue<Job<T>> ended = new LinkedBlockingQueue<>();
      int pending = 0;
      while (pending < jobs.size() && offerBefore(deadline, jobs.get(pending), ended, true)) {
        pending++;
      }
      while (pending > 0 && ended.poll(deadline - System.nanoTime(), NANOSECONDS) != null) {
        pending--;
      }
      return new ArrayList<>(jobs);
    } finally {
      cancelAll(jobs);
    }
  }

  @Override
  public <T extends @Nullable Object> T invokeAny(Collection<? extends Callable<T>> tasks)
      throws InterruptedException, ExecutionException {
    try {
      return invokeAny(tasks, FOREVER, NANOSECONDS);
    } catch (TimeoutException impossible) {
      throw new AssertionError(impossible);
    }
  }

  @Override
  public <T extends @Nullable Object> T invokeAny(
      Collection<? extends Callable<T>> tasks, long timeout, TimeUnit unit)
      throws InterruptedException, ExecutionException, TimeoutException {
    long deadline = deadline(timeout, unit);
    List<Job<T>> jobs = jobsFor(tasks);
    if (jobs.isEmpty()) {
      throw new IllegalArgumentException("invokeAny needs at least one task");
    }
    try {
      BlockingQueue<Job<T>> ended = new LinkedBlockingQueue<>();
      // Its tasks queue even where submitters block, or it could sleep through a success.
      int offered = 0;
      for (int unfailed = jobs.size(); ; unfailed--) {
        while (ended.isEmpty()
            && offered < jobs.size()
            && offerBefore(deadline, jobs.get(offered), ended, false)) {
          offered++;
        }
        Job<T> job = ended.poll(deadline - System.nanoTime(), NANOSECONDS);
        if (job == null) {
          throw new TimeoutException(
              dispatcher.describe("no task succeeded in time", dispatcher.isAsking()));
        }
        try {
          return job.get();
        } catch (ExecutionException | CancellationException e) {
          if (unfailed == 1) {
            throw e instanceof ExecutionException failure ? failure : new ExecutionException(e);
          }
        }
      }
    } finally {
      cancelAll(jobs);
    }
  }

  /** Refuses new tasks and blocked submitters. Tasks already accepted still wait and run. */
  @Override
  public void shutdown() {
    dispatcher.shutdown();
    blocked.forEach(request -> request.cancel(false));
  }

  /**
   * Also interrupts the running tasks, and returns those that never started. Their futures are
   * cancelled, so that nobody waits for them for ever; running a returned task does its work, under
   * no permit.
   */
  @Override
  public List<Runnable> shutdownNow() {
    shutdown();
    return dispatcher.shutdownNow();
  }

  @Override
  public boolean isShutdown() {
    return dispatcher.isShutdown();
  }

  @Override
  public boolean isTerminated() {
    return dispatcher.isTerminated();
  }

  @Override
  public boolean awaitTermination(long timeout, TimeUnit unit) throws InterruptedException {
    return dispatcher.awaitTermination(timeout, unit);
  }

  /**
   * Shuts down and waits until every accepted task has ended. An interrupt turns that into {@link
   * #shutdownNow()}, and is set again on return.
   */
  @Override
  public void close() {
    shutdown();
    boolean interrupted = false;
    while (!isTerminated()) {
      try {
        awaitTermination(FOREVER, NANOSECONDS);
      } catch (InterruptedException e) {
        interrupted = true;
        shutdownNow();
      }
    }
    if (interrupted) {
      Thread.currentThread().interrupt();
    }
  }

  /** Returns true if the job was accepted and false if the time ran out first; else throws. */
  private boolean offer(Job<?> job, long maxWaitNanos) {
    try {
      return offerInterruptibly(job, maxWaitNanos, true);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw dispatcher.rejection(e);
    }
  }

  private <T extends @Nullable Object> boolean offerBefore(
      long deadline, Job<T> job, BlockingQueue<Job<T>> ended, boolean mayBlock)
      throws InterruptedException {
    job.whenDone(() -> ended.add(job));
    return offerInterruptibly(job, deadline - System.nanoTime(), mayBlock);
  }

  private boolean offerInterruptibly(Job<?> job, long maxWaitNanos, boolean mayBlock)
      throws InterruptedException {
    if (isShutdown()) {
      throw dispatcher.shutDownError();
    }
    if (maxWaitNanos <= 0) {
      return false;
    }
    Permit permit = null;
    Dispatcher.Ticket ticket;
    try {
      if (!blocks) {
        permit = permitAtOnce();
      } else if (mayBlock) {
        permit = awaitPermit(maxWaitNanos);
      }
      ticket = dispatcher.accept(job, permit, blocks ? NO_BOUND : maxQueued);
    } catch (TimeoutException e) {
      return false;
    } catch (RuntimeException e) {
      if (permit != null) {
        permit.close();
      }
      throw dispatcher.rejection(e);
    }
    ticket.launch();
    return true;
  }

  @SuppressWarnings("CollectionUndefinedEquality") // Requests are meant to compare by identity.
  private Permit awaitPermit(long nanos) throws InterruptedException, TimeoutException {
    CompletableFuture<Permit> request = limiter.acquireAsync(1);
    blocked.add(request);
    try {
      if (isShutdown()) {
        request.cancel(false); // The shutdown may have looked at the set too early.
      }
      return request.get(nanos, NANOSECONDS);
    } catch (InterruptedException | TimeoutException e) {
      Futures.abandon(request);
      throw e;
    } catch (CancellationException e) {
      throw dispatcher.shutDownError();
    } catch (ExecutionException e) {
      throw dispatcher.rejection(Objects.requireNonNullElse(e.getCause(), e));
    } finally {
      blocked.remove(request);
    }
  }

  /**
   * Returns a permit, or null if the task is to queue. A grant from Redis takes a round trip, and a
   * burst would overflow a short queue meanwhile though there is room, so the submitter asks first.
   */
  private @Nullable Permit permitAtOnce() {
    if (maxQueued == 0) {
      return limiter.tryAcquire().orElseThrow(() -> dispatcher.refusal("no room for a task"));
    }
    if (maxQueued == NO_BOUND || dispatcher.isAsking()) {
      return null;
    }
    try {
      return limiter.tryAcquire().orElse(null);
    } catch (LimiterUnavailableException e) {
      return null; // In the queue it waits through the outage.
    }
  }

  private static long deadline(long timeout, TimeUnit unit) {
    return System.nanoTime() + Math.max(0, unit.toNanos(timeout));
  }

  private static <T extends @Nullable Object> List<Job<T>> jobsFor(
      Collection<? extends Callable<T>> tasks) {
    List<Job<T>> jobs = new ArrayList<>();
    tasks.forEach(task -> jobs.add(Job.watched(Objects.requireNonNull(task, "task"))));
    return jobs;
  }

  /** Goes newest first, or each interrupted job would make room for one about to be cancelled. */
  private static void cancelAll(List<? extends Job<?>> jobs) {
    for (int i = jobs.size() - 1; i >= 0; i--) {
      jobs.get(i).cancel(true);
    }
  }

  /** Chooses what happens to a task when the limiter is full. The last choice stands. */
  public static final class Builder {
    private final Limiter limiter;
    private final Executor executor;
    private boolean blocks;
    private int maxQueued = NO_BOUND;

    private Builder(Limiter limiter, Executor executor) {
      this.limiter = Objects.requireNonNull(limiter, "limiter");
      this.executor = Objects.requireNonNull(executor, "executor");
    }

    /**
     * Makes the submitter wait for the permit, through a pause or an outage. If it is interrupted,
     * the task is rejected and the thread stays interrupted. Tasks that submit tasks can deadlock.
     */
    public Builder blockWhenFull() {
      blocks = true;
      return this;
    }

    /**
     * Lets up to {@code maxQueued} tasks wait for a permit, and rejects the rest. While none waits,
     * submitting includes a {@link Limiter#tryAcquire()}.
     *
     * @throws IllegalArgumentException if {@code maxQueued} is negative
     */
    public Builder queueWhenFull(int maxQueued) {
      if (maxQueued < 0) {
        throw new IllegalArgumentException("maxQueued must be 0 or more, but is " + maxQueued);
      }
      this.blocks = false;
      this.maxQueued = maxQueued;
      return this;
    }

    /** Rejects a task for which {@link Limiter#tryAcquire()} finds no room. */
    public Builder rejectWhenFull() {
      return queueWhenFull(0);
    }

    /** Returns a new executor. */
    public BoundedExecutor build() {
      return new BoundedExecutor(this);
    }
  }
}
