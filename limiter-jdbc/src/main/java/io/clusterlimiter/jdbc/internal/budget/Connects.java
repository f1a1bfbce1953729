package io.clusterlimiter.jdbc.internal.budget;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.jdbc.internal.policy.Plan;
import java.sql.SQLException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.Lock;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * One share's connects: the threads that wait to begin one, those under way, and those that the
 * driver has given up on. Any number of threads may connect at once. The budget's lock guards this.
 */
public final class Connects {
  /**
   * Leave to connect once. With no permit, it is for the database's count to say if it may stay.
   */
  public record Ticket(@Nullable Permit permit, long issuedAt) {}

  private record Abandoned(Ticket ticket, BooleanSupplier lingers) {}

  private static final class Waiter {
    final Condition answered;
    @Nullable Ticket ticket;
    @Nullable RuntimeException refusal;

    Waiter(Condition answered) {
      this.answered = answered;
    }
  }

  final Units units;

  private final Share share;
  private final Borrowers borrowers;
  private final Budget budget;
  private final Lock lock;
  private final Deque<Waiter> waiters = new ArrayDeque<>();
  private final List<Ticket> opening = new ArrayList<>();
  private final List<Abandoned> abandoned = new ArrayList<>();
  private long wantedAt;

  Connects(Share share, Borrowers borrowers, Budget budget, Limiter limiter) {
    this.share = share;
    this.borrowers = borrowers;
    this.budget = budget;
    lock = budget.lock;
    units = new Units(() -> budget.support.forPool(() -> limiter.acquireAsync(1)), budget::review);
  }

  /**
   * Waits for leave to connect. Returns null after {@code maxWait} nanoseconds, after {@code
   * maxUnwanted} in which the connection would have been of no use, or if the share stops.
   */
  public @Nullable Ticket await(long maxWait, long maxUnwanted)
      throws SQLException, InterruptedException {
    Waiter waiter = new Waiter(lock.newCondition());
    Ticket taken = null;
    lock.lockInterruptibly();
    try {
      long start = System.nanoTime();
      wantedAt = start;
      budget.join(share);
      waiters.add(waiter);
      budget.reviewLocked();
      while (waiter.ticket == null && waiter.refusal == null && !share.isStopped()) {
        long now = System.nanoTime();
        long left = Math.min(maxWait - (now - start), maxUnwanted - Math.max(0, now - wantedAt));
        if (left <= 0) {
          break;
        }
        var unused = waiter.answered.awaitNanos(left);
      }
      if (waiter.refusal != null) {
        throw waiter.refusal;
      }
      taken = waiter.ticket;
      return taken;
    } catch (RuntimeException e) {
      throw share.refusals.failure(e);
    } finally {
      try {
        leave(waiter, taken);
      } finally {
        lock.unlock();
      }
    }
  }

  private void leave(Waiter waiter, @Nullable Ticket taken) {
    if (taken == null) {
      if (waiter.ticket != null) {
        giveBack(waiter.ticket, null);
      }
      waiters.remove(waiter);
      budget.reviewLocked();
    }
  }

  /** Returns leave to connect for a permit that a caller has come by on its own. */
  Ticket ticketFor(Permit permit) {
    return budget.locked(
        () -> {
          budget.join(share);
          Ticket ticket = issue(permit);
          budget.reviewLocked();
          return ticket;
        });
  }

  private Ticket issue(@Nullable Permit permit) {
    Ticket ticket = new Ticket(permit, System.nanoTime());
    opening.add(ticket);
    share.pool.connecting();
    return ticket;
  }

  /**
   * Ends a connect that left no connection. Its unit stays while the server may be at work on it.
   */
  public void giveBack(Ticket ticket, @Nullable Throwable failure) {
    BooleanSupplier lingers = failure == null ? null : Drivers.lingering(failure);
    lock.lock();
    try {
      opening.remove(ticket);
      if (failure != null) {
        failed();
      }
      if (lingers == null) {
        close(ticket);
      } else {
        abandoned.add(new Abandoned(ticket, lingers));
      }
    } finally {
      lock.unlock();
    }
  }

  /** Ends a connect whose permit has gone to its connection, which is null if it was not kept. */
  void finish(Ticket ticket, @Nullable KeptConnection kept) {
    lock.lock();
    try {
      opening.remove(ticket);
      if (kept != null) {
        share.connections.add(kept);
      } else {
        failed();
      }
    } finally {
      lock.unlock();
    }
  }

  /** Notes that a pool has set up a new connection, and is about to lend it. */
  public void succeeded(KeptConnection connection) {
    budget.withLock(() -> share.pool.connected(connection.begunAt, System.nanoTime()));
  }

  /**
   * Notes that a pool has thrown a connection away. If the budget did not ask for that and it was
   * new, it counts as a failure, or a database that drops every session would be stormed.
   */
  public void evicted(KeptConnection connection) {
    if (!connection.isRetired() && System.nanoTime() - connection.openedAt < SECONDS.toNanos(1)) {
      failed();
    }
  }

  /** Notes that a connect has given the pool nothing. */
  public void failed() {
    budget.withLock(() -> share.pool.connectFailed(System.nanoTime()));
  }

  /** Begins whatever connects have become possible. */
  public void offerUnits() {
    budget.review();
  }

  private static void close(Ticket ticket) {
    if (ticket.permit != null) {
      ticket.permit.close();
    }
  }

  /** Returns whether the server may still be working on a connect that has failed. */
  public boolean anyAbandoned() {
    return budget.locked(() -> !abandoned.isEmpty());
  }

  void stop() {
    lock.lock();
    try {
      units.giveUpAll();
      waiters.forEach(waiter -> waiter.answered.signal());
    } finally {
      lock.unlock();
    }
  }

  // A review.

  void observe(boolean wanted, long now) {
    wantedAt = wanted ? now : wantedAt;
    for (Abandoned connect : List.copyOf(abandoned)) {
      if (!connect.lingers.getAsBoolean()) {
        close(connect.ticket);
        abandoned.remove(connect);
      }
    }
    units.collect();
    serve();
  }

  void act(Plan plan) {
    RuntimeException closed = share.refusals.limiterClosed();
    units.waitFor(closed == null ? plan.ask() : 0);
    int served = serve();
    while (served < plan.hold() && help(plan.helpers())) {
      served++;
    }
    units.keepAtMost(Math.max(plan.hold(), plan.ask()) - served);
    RuntimeException refusal = closed != null ? closed : units.takeRefusal();
    if (refusal != null) {
      while (!waiters.isEmpty()) {
        Waiter waiter = waiters.remove();
        waiter.refusal = refusal;
        waiter.answered.signal();
      }
    } else if (plan.knock() && served == 0 && ready() > 0) {
      answer(null);
    }
    if (isIdle() && !share.isPool()) {
      units.giveUpAll();
    }
  }

  /** Hands the units in hand to the threads that wait, and returns how many. */
  private int serve() {
    int served = 0;
    for (Permit permit; ready() > 0 && (permit = units.take()) != null; served++) {
      answer(permit);
    }
    return served;
  }

  /** Hands a unit in hand to a helper, unless {@code most} are at work. */
  private boolean help(int most) {
    Permit permit = borrowers.canHelp(most) ? units.take() : null;
    if (permit == null) {
      return false;
    }
    Ticket ticket = issue(permit);
    boolean started = borrowers.help(ticket);
    if (!started) {
      giveBack(ticket, null);
      failed();
    }
    return started;
  }

  private void answer(@Nullable Permit permit) {
    Waiter first = waiters.element();
    first.ticket = issue(permit);
    waiters.remove();
    first.answered.signal();
  }

  /** A thread that began to wait while there was room may find that helpers have filled it. */
  int ready() {
    return !waiters.isEmpty() && borrowers.hasRoom() ? waiters.size() : 0;
  }

  int opening() {
    return opening.size();
  }

  int abandoned() {
    return abandoned.size();
  }

  /** Returns the permits that are here, and not yet with a connection. */
  int permits() {
    long connecting = opening.stream().filter(ticket -> ticket.permit != null).count();
    long lingering = abandoned.stream().filter(connect -> connect.ticket.permit != null).count();
    return (int) (connecting + lingering) + units.granted();
  }

  boolean isIdle() {
    return waiters.isEmpty() && opening.isEmpty() && abandoned.isEmpty();
  }
}
