package io.clusterlimiter.toolkit;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Limiter;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.NoSuchElementException;
import java.util.Objects;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/**
 * Applies a function to inputs concurrently, each under a permit of one unit, and gives the results
 * in the order of the inputs.
 *
 * <p>Only the oldest {@linkplain Builder#maxAhead 1,024} inputs not yet taken are worked on, which
 * bounds the results in memory. Later inputs wait as they are, so one thread can push up to
 * {@linkplain Builder#capacity 1,000,000} of them before it takes any. A finished result holds no
 * permit.
 *
 * <p>A failure is thrown at its own position, as the cause of an {@link ExecutionException}, and
 * the queue goes on. For an input that could not start, because the limiter is closed or the
 * executor rejected it, that cause is a {@link RejectedExecutionException}. A revocation interrupts
 * the function.
 *
 * <p>Any number of threads may push and take.
 *
 * @param <I> the type of the inputs
 * @param <O> the type of the results, which may be null
 */
public final class OrderedQueue<I, O extends @Nullable Object> implements AutoCloseable {
  private final String name;
  private final Dispatcher dispatcher;
  private final Function<? super I, ? extends O> function;
  private final int maxAhead;
  private final int capacity;

  private final ReentrantLock lock = new ReentrantLock();
  private final Condition headChanged = lock.newCondition();
  private final Condition roomMade = lock.newCondition();

  /** The oldest positions: waiting for a permit, running or finished. */
  @GuardedBy("lock")
  private final ArrayDeque<Job<O>> window = new ArrayDeque<>();

  /** The inputs behind the window. There are none unless it is full. */
  @GuardedBy("lock")
  private final ArrayDeque<I> backlog = new ArrayDeque<>();

  @GuardedBy("lock")
  private boolean inputEnded;

  @GuardedBy("lock")
  private boolean closed;

  private OrderedQueue(Builder builder, Function<? super I, ? extends O> function) {
    this.name = builder.limiter.name();
    this.dispatcher = new Dispatcher(builder.limiter, builder.executor);
    this.function = Objects.requireNonNull(function, "function");
    this.maxAhead = builder.maxAhead;
    this.capacity = builder.capacity;
  }

  /** Returns a queue with the default bounds, which runs {@code function} on {@code executor}. */
  public static <I, O extends @Nullable Object> OrderedQueue<I, O> of(
      Limiter limiter, Executor executor, Function<? super I, ? extends O> function) {
    return builder(limiter, executor).build(function);
  }

  /** Returns a builder, to change the bounds. */
  public static Builder builder(Limiter limiter, Executor executor) {
    return new Builder(limiter, executor);
  }

  /**
   * Adds an input. This never waits for a permit, only for a result to be taken while the queue is
   * at its {@linkplain Builder#capacity capacity}.
   *
   * @throws IllegalStateException if the input has ended or the queue is closed
   * @throws InterruptedException if the thread is interrupted; the input is not added
   */
  public void push(I input) throws InterruptedException {
    Objects.requireNonNull(input, "input");
    Runnable launch;
    lock.lockInterruptibly();
    try {
      while (!inputEnded && window.size() + backlog.size() >= capacity) {
        roomMade.await();
      }
      checkOpen();
      if (inputEnded) {
        throw new IllegalStateException(name + ": push after endInput()");
      }
      backlog.add(input);
      launch = fillWindow();
    } finally {
      lock.unlock();
    }
    launch.run();
  }

  /** Says that nothing more will be pushed, so that consumers can tell when they are done. */
  public void endInput() {
    lock.lock();
    try {
      inputEnded = true;
      headChanged.signalAll();
      roomMade.signalAll();
    } finally {
      lock.unlock();
    }
  }

  /**
   * Returns whether there is another position to take. While the queue is empty, this waits for a
   * push or for {@link #endInput()}.
   *
   * @throws IllegalStateException if the queue is closed
   */
  public boolean hasNext() throws InterruptedException {
    lock.lock();
    try {
      while (window.isEmpty() && !inputEnded) {
        headChanged.await();
      }
      checkOpen();
      return !window.isEmpty();
    } finally {
      lock.unlock();
    }
  }

  /**
   * Waits for the next result and removes it. On an empty queue it waits for a push as well.
   *
   * @throws ExecutionException if this position failed; the next call goes on to the next
   * @throws NoSuchElementException if the input has ended and everything is taken
   * @throws IllegalStateException if the queue is closed
   * @throws InterruptedException if the thread is interrupted; nothing is removed
   */
  public O take() throws InterruptedException, ExecutionException {
    return poll(Duration.ofNanos(Long.MAX_VALUE)).result();
  }

  /**
   * Removes the next result if it is ready, without waiting.
   *
   * @throws ExecutionException if this position failed; the next call goes on to the next
   * @throws IllegalStateException if the queue is closed
   */
  public Poll<O> poll() throws ExecutionException {
    try {
      return next(0);
    } catch (InterruptedException impossible) {
      throw new AssertionError(impossible);
    }
  }

  /** As {@link #poll()}, but first waits up to {@code maxWait} for what {@link #take()} would. */
  public Poll<O> poll(Duration maxWait) throws InterruptedException, ExecutionException {
    Objects.requireNonNull(maxWait, "maxWait");
    if (Thread.interrupted()) {
      throw new InterruptedException();
    }
    return next(NANOSECONDS.convert(maxWait));
  }

  /**
   * Discards all that has not been taken, interrupts the running functions, and fails the threads
   * that wait here. It does not wait for the functions: each keeps its permit until it ends.
   */
  @Override
  public void close() {
    lock.lock();
    try {
      closed = true;
      window.clear();
      backlog.clear();
      endInput();
    } finally {
      lock.unlock();
    }
    dispatcher.shutdownNow();
  }

  private Poll<O> next(long maxWaitNanos) throws InterruptedException, ExecutionException {
    Job<O> head;
    Runnable launch;
    lock.lock();
    try {
      long left = maxWaitNanos;
      while (window.isEmpty() || !window.getFirst().isDone()) {
        checkOpen();
        if (left <= 0 || (window.isEmpty() && inputEnded)) {
          return new Poll<>(window.isEmpty(), null);
        }
        left = headChanged.awaitNanos(left);
      }
      head = window.removeFirst();
      launch = fillWindow();
      roomMade.signal();
      headChanged.signalAll();
    } finally {
      lock.unlock();
    }
    launch.run();
    O result = head.get();
    return new Poll<>(false, new Poll.Box<>(result));
  }

  /**
   * Moves the next input into the window if there is room, and returns what to run once the lock is
   * released. The job gets its place in line under the lock, so jobs start in the order of inputs.
   */
  @GuardedBy("lock")
  private Runnable fillWindow() {
    if (backlog.isEmpty() || window.size() >= maxAhead) {
      return () -> {};
    }
    I input = backlog.removeFirst();
    Job<O> job = Job.<O>watched(() -> function.apply(input));
    job.whenDone(() -> signalIfHead(job));
    window.addLast(job);
    if (window.size() == 1) {
      headChanged.signalAll();
    }
    Dispatcher.Ticket ticket = dispatcher.accept(job, null, Integer.MAX_VALUE);
    return () -> {
      try {
        ticket.launch();
      } catch (RejectedExecutionException e) {
        job.drop(e);
      }
    };
  }

  private void signalIfHead(Job<O> job) {
    lock.lock();
    try {
      if (job.equals(window.peekFirst())) {
        headChanged.signalAll();
      }
    } finally {
      lock.unlock();
    }
  }

  @GuardedBy("lock")
  private void checkOpen() {
    if (closed) {
      throw new IllegalStateException(name + ": the ordered queue is closed");
    }
  }

  /**
   * What a poll found: a result, an empty queue or, if neither, a next result that is not ready.
   *
   * @param <O> the type of the result
   */
  public static final class Poll<O extends @Nullable Object> {
    private final boolean empty;
    private final @Nullable Box<O> box;

    private Poll(boolean empty, @Nullable Box<O> box) {
      this.empty = empty;
      this.box = box;
    }

    /** Returns whether the poll removed a result. */
    public boolean isReady() {
      return box != null;
    }

    /** Returns whether everything pushed had already been taken. */
    public boolean isEmpty() {
      return empty;
    }

    /**
     * Returns the result.
     *
     * @throws NoSuchElementException unless {@link #isReady()}
     */
    public O result() {
      if (box == null) {
        throw new NoSuchElementException(
            empty ? "The ordered queue is empty" : "The next result is not ready");
      }
      return box.result();
    }

    @Override
    public String toString() {
      if (box == null) {
        return empty ? "empty" : "not ready";
      }
      return "ready: " + box.result();
    }

    /** Tells a null result from none. */
    private record Box<O extends @Nullable Object>(O result) {}
  }

  /** Sets a queue's two bounds. */
  public static final class Builder {
    private final Limiter limiter;
    private final Executor executor;
    private int maxAhead = 1024;
    private int capacity = 1_000_000;

    private Builder(Limiter limiter, Executor executor) {
      this.limiter = Objects.requireNonNull(limiter, "limiter");
      this.executor = Objects.requireNonNull(executor, "executor");
    }

    /**
     * Sets how far work may run ahead of the consumer: the most inputs that are waiting for a
     * permit, running or finished. The default is 1,024. A value below the limit leaves some of the
     * limit unused; one above the limiter's bound on waiters lets inputs fail for want of a place.
     *
     * @throws IllegalArgumentException if the value is below 1
     */
    public Builder maxAhead(int maxAhead) {
      this.maxAhead = positive("maxAhead", maxAhead);
      return this;
    }

    /**
     * Sets how many inputs may be pushed and not yet taken before {@code push} waits. The default
     * is 1,000,000.
     *
     * @throws IllegalArgumentException if the value is below 1
     */
    public Builder capacity(int capacity) {
      this.capacity = positive("capacity", capacity);
      return this;
    }

    /** Returns a new queue that applies {@code function}. */
    public <I, O extends @Nullable Object> OrderedQueue<I, O> build(
        Function<? super I, ? extends O> function) {
      return new OrderedQueue<>(this, function);
    }

    private static int positive(String setting, int value) {
      if (value < 1) {
        throw new IllegalArgumentException(setting + " must be 1 or more, but is " + value);
      }
      return value;
    }
  }
}
