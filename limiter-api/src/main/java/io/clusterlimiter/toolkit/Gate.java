package io.clusterlimiter.toolkit;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;

/**
 * A limiter without handles: a lock that admits as many as the limit, and a wait group.
 *
 * <p>The gate keeps the permits and counts their units. They belong to no thread, so any thread may
 * unlock, and locking twice takes two units. Each gate has its own count, even when several share a
 * limiter. Locking fails as {@linkplain Limiter acquiring} does.
 *
 * <p>With no handle there is nobody to tell of a revocation: the units stay counted until they are
 * given back. Work that must stop when its lease is lost needs a {@link Permit}.
 */
public final class Gate implements Lock {
  private final Limiter limiter;
  private final ReentrantLock guard = new ReentrantLock();
  private final Condition emptied = guard.newCondition();

  /** Oldest first. Their weights sum to {@link #count}. */
  @GuardedBy("guard")
  private final ArrayDeque<Permit> permits = new ArrayDeque<>();

  @GuardedBy("guard")
  private int count;

  /** Lets a waiter see a zero that is over by the time it wakes. */
  @GuardedBy("guard")
  private long timesEmptied;

  private Gate(Limiter limiter) {
    this.limiter = Objects.requireNonNull(limiter, "limiter");
  }

  /** Returns a new gate, with a count of zero. */
  public static Gate of(Limiter limiter) {
    return new Gate(limiter);
  }

  /** Waits for one unit. An interrupt does not end the wait, and is set again on return. */
  @Override
  public void lock() {
    boolean interrupted = false;
    try {
      while (true) {
        try {
          lockInterruptibly();
          return;
        } catch (InterruptedException e) {
          interrupted = true;
        }
      }
    } finally {
      if (interrupted) {
        Thread.currentThread().interrupt();
      }
    }
  }

  /** Waits for one unit, as {@link Limiter#acquire()} does. */
  @Override
  public void lockInterruptibly() throws InterruptedException {
    keep(limiter.acquire());
  }

  /** Takes one unit if there is room now, as {@link Limiter#tryAcquire()} does. */
  @Override
  public boolean tryLock() {
    return keepIfPresent(limiter.tryAcquire());
  }

  /** Waits a limited time for one unit, as {@link Limiter#tryAcquire(Duration)} does. */
  @Override
  public boolean tryLock(long time, TimeUnit unit) throws InterruptedException {
    return keepIfPresent(limiter.tryAcquire(Duration.ofNanos(unit.toNanos(time))));
  }

  /**
   * Gives one unit back.
   *
   * @throws IllegalMonitorStateException if the count is zero
   */
  @Override
  public void unlock() {
    release(1);
  }

  /**
   * Waits for {@code n} units and takes them all at once or, if {@code n} is negative, gives that
   * many back. A call that throws changes nothing.
   *
   * @throws IllegalArgumentException if {@code n} is above a positive limit
   * @throws IllegalMonitorStateException if the count would fall below zero
   * @throws InterruptedException if {@code n} is positive and the thread is interrupted
   */
  public void add(int n) throws InterruptedException {
    if (n > 0) {
      keep(limiter.acquire(n));
    } else if (n < 0) {
      release(-(long) n);
    }
  }

  /** The same as {@link #unlock()}, in a wait group's words. */
  public void done() {
    release(1);
  }

  /** Returns how many units this gate holds. Callers still waiting for theirs are not counted. */
  public int count() {
    guard.lock();
    try {
      return count;
    } finally {
      guard.unlock();
    }
  }

  /** Waits until this gate's count is zero, however briefly. */
  public void await() throws InterruptedException {
    await(Duration.ofNanos(Long.MAX_VALUE));
  }

  /** Waits up to {@code maxWait} until this gate's count is zero, and returns whether it was. */
  public boolean await(Duration maxWait) throws InterruptedException {
    long left = NANOSECONDS.convert(Objects.requireNonNull(maxWait, "maxWait"));
    guard.lockInterruptibly();
    try {
      long seen = timesEmptied;
      while (count > 0 && timesEmptied == seen) {
        if (left <= 0) {
          return false;
        }
        left = emptied.awaitNanos(left);
      }
      return true;
    } finally {
      guard.unlock();
    }
  }

  /** Throws {@link UnsupportedOperationException}: a condition needs a lock with one owner. */
  @Override
  public Condition newCondition() {
    throw new UnsupportedOperationException("A gate has no conditions");
  }

  private boolean keepIfPresent(Optional<Permit> granted) {
    granted.ifPresent(this::keep);
    return granted.isPresent();
  }

  private void keep(Permit permit) {
    guard.lock();
    try {
      permits.addLast(permit);
      count += permit.weight();
    } finally {
      guard.unlock();
    }
  }

  /**
   * Closes under the guard, which never blocks, so a count of zero means that all is given back.
   */
  private void release(long units) {
    guard.lock();
    try {
      if (units > count) {
        throw new IllegalMonitorStateException(
            limiter.name() + ": cannot give back " + units + ", the gate holds " + count);
      }
      int left = (int) units;
      count -= left;
      while (left > 0 && permits.getFirst().weight() <= left) {
        Permit oldest = permits.removeFirst();
        left -= oldest.weight();
        oldest.close();
      }
      if (left > 0) {
        permits.getFirst().shrink(left);
      }
      if (count == 0) {
        timesEmptied++;
        emptied.signalAll();
      }
    } finally {
      guard.unlock();
    }
  }
}
