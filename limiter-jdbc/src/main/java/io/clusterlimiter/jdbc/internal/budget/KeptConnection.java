package io.clusterlimiter.jdbc.internal.budget;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.jdbc.internal.policy.Times;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * A physical connection that a share keeps. It is idle, lent, retired, or being inspected by the
 * budget. All of these race on one reference, which is why closing an idle connection can never cut
 * a transaction, and the budget's statements never meet a borrower's.
 */
public final class KeptConnection extends PhysicalConnection {
  private enum State {
    IDLE,
    RETIRED
  }

  /** A borrower that gets the connection meanwhile waits for {@code done}. */
  private record Inspection(CountDownLatch done) {
    /** However hurried the borrower, an inspection gets the time that a sound one may take. */
    boolean endsBy(long time) {
      try {
        return done.await(Math.max(Times.QUIET, time - System.nanoTime()), NANOSECONDS);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
        return false;
      }
    }
  }

  /** A close that takes longer is waiting for a lock in the driver. */
  private static final long CLOSE_WAIT = SECONDS.toNanos(1);

  /** How often to ask the driver about a connection that may end without a call to its view. */
  private static final long LOOK_INTERVAL = SECONDS.toNanos(1);

  final long begunAt;
  final long openedAt = System.nanoTime();

  private final Share share;

  /** A {@link State}, an {@link Inspection}, or while lent the borrower's {@link Slot}. */
  private final AtomicReference<Object> state = new AtomicReference<>(State.IDLE);

  // Written before the state becomes a slot, and read only while it is one.
  private long lentAt;
  private long borrower;

  private volatile @Nullable Slot slot;
  private volatile long idleSince = openedAt;
  private volatile @Nullable Revocation revocation;
  private volatile @Nullable Permit lapsed;
  private volatile boolean spent;
  private volatile boolean closing;
  private volatile boolean looking;
  private volatile long lookedAt = openedAt;

  private volatile long server;
  private volatile long session;
  private volatile long markedAt = openedAt;
  private volatile boolean unmarked;

  // Only an inspection uses these.
  private int marksLost;
  private long markLostAt;

  KeptConnection(Connection connection, Connects.Ticket ticket, Share share) {
    super(connection, ticket.permit());
    this.begunAt = ticket.issuedAt();
    this.share = share;
  }

  public void setSlot(Slot slot) {
    this.slot = slot;
  }

  // Lending.

  /**
   * Marks this as lent, unless it must not be used any more.
   *
   * @param until the time up to which the borrower would wait for an inspection to end
   */
  public boolean lend(Slot loan, long until) {
    while (true) {
      Object before = state.get();
      if (before instanceof Inspection inspection) {
        if (!inspection.endsBy(until)) {
          abortUnanswered();
          return false;
        }
        continue;
      }
      Permit permit = permit();
      boolean allowed = share.outlivesLease() || permit == null || permit.isValid();
      if (before == State.RETIRED || isSpent() || !allowed) {
        return false;
      }
      lentAt = System.nanoTime();
      borrower = Thread.currentThread().getId();
      // HikariCP may hand a connection on before its last borrower has finished returning it.
      if (state.compareAndSet(before, loan)) {
        if (before == State.IDLE) {
          share.connections.lentOneMore();
        }
        return true;
      }
    }
  }

  /** Ends a loan, unless the next has begun already. A busy pool has no other moment to inspect. */
  public void endLoan(Slot loan) {
    idleSince = System.nanoTime();
    if (state.compareAndSet(loan, State.IDLE)) {
      share.connections.lentOneLess();
      share.inspectIfDue(this);
    }
  }

  long lentFor(long now) {
    return isLent() ? Math.max(0, now - lentAt) : 0;
  }

  boolean isLentTo(Thread thread) {
    return isLent() && borrower == thread.getId();
  }

  /**
   * Runs a task in the background with the connection to itself, if it is idle and set up. A
   * borrower that waits for it also waits for {@code after}, which finds it idle.
   */
  boolean inspectIfIdle(Runnable task, Runnable after) {
    Inspection inspection = new Inspection(new CountDownLatch(1));
    Runnable run =
        () -> {
          try {
            if (state.get() == inspection) {
              task.run();
              state.compareAndSet(inspection, State.IDLE);
              after.run();
            }
          } finally {
            end(inspection);
          }
        };
    if (slot == null || !state.compareAndSet(State.IDLE, inspection)) {
      return false;
    }
    try {
      Background.CALLERS.run(run);
    } catch (RuntimeException | Error e) {
      end(inspection);
      throw e;
    }
    return true;
  }

  private void end(Inspection inspection) {
    state.compareAndSet(inspection, State.IDLE);
    inspection.done.countDown();
  }

  boolean retireIfIdle() {
    return state.compareAndSet(State.IDLE, State.RETIRED);
  }

  /** Retires this whatever its state, so only for its borrower or once HikariCP has dropped it. */
  public void retire() {
    Object before = state.getAndSet(State.RETIRED);
    if (before instanceof Slot) {
      share.connections.lentOneLessForGood();
    } else if (before instanceof Inspection inspection) {
      end(inspection);
    }
  }

  /** Retires a connection that is being evicted. A plain close could wait for its query. */
  public void retireEvicted() {
    if (isLent() && !statements().isEmpty()) {
      abort("it was evicted from its pool");
    }
    retire();
  }

  boolean isIdle() {
    return state.get() == State.IDLE;
  }

  boolean isLent() {
    return state.get() instanceof Slot;
  }

  public boolean isRetired() {
    return state.get() == State.RETIRED;
  }

  long idleSince() {
    return idleSince;
  }

  boolean hasBeenReturned() {
    return idleSince != openedAt;
  }

  // What entitles it to stay.

  /** Returns whether this is to stay although it has lost its lease, or never had one. */
  boolean isUnleased() {
    Permit permit = permit();
    return (permit == null || permit == lapsed) && !isRetired() && !isSpent();
  }

  /** Notes that the lease of this permit has ended. */
  void lapse(Permit permit) {
    lapsed = permit;
  }

  void revoke(Revocation reason) {
    revocation = reason;
    spend();
  }

  @Nullable Revocation revocation() {
    return revocation;
  }

  void spend() {
    spent = true;
  }

  /** Returns whether this must not be lent again. */
  public boolean isSpent() {
    return spent || isClosed();
  }

  void markedAs(long server, long session) {
    this.server = server;
    this.session = session;
    markedAt = System.nanoTime();
  }

  long server() {
    return server;
  }

  long session() {
    return session;
  }

  boolean wasMarkedBefore(long time) {
    return markedAt - time < 0;
  }

  boolean isUnmarked() {
    return unmarked;
  }

  void setUnmarked(boolean unmarked) {
    this.unmarked = unmarked;
  }

  /** Returns how many marks it has lost, each within {@code nanos} of the one before. */
  int countLostMark(long nanos) {
    long now = System.nanoTime();
    marksLost = marksLost > 0 && now - markLostAt < nanos ? marksLost + 1 : 1;
    markLostAt = now;
    return marksLost;
  }

  /** Returns whether a statement failed because the connection has. */
  boolean isBroken(Exception failure) {
    String sqlState = failure instanceof SQLException e ? e.getSQLState() : null;
    return (sqlState != null && sqlState.startsWith("08")) || isClosed() || isDropped();
  }

  // Ending.

  /** Takes a retired connection out of HikariCP and closes it. Asking again does nothing. */
  void closeInBackground() {
    if (!closing) {
      Background.TIMER.after(CLOSE_WAIT, () -> abort("closing it took too long"));
      Background.CLOSERS.run(
          () -> {
            Slot known = slot;
            if (known != null) {
              known.evictRetired();
            }
            closeQuietly();
          });
      closing = true;
    }
  }

  /** A borrower may abort the driver's connection and never return it. Its unit must go back. */
  void lookIfLentLong(long now) {
    if (!looking && Math.min(lentFor(now), now - lookedAt) >= LOOK_INTERVAL) {
      lookedAt = now;
      Background.CALLERS.run(this::look);
    }
  }

  private void look() {
    looking = true;
    try {
      if (!isClosed() && isDropped()) {
        abort("its driver has closed it");
      }
    } finally {
      looking = false;
    }
  }

  void abortUnanswered() {
    abort("the database did not answer");
  }

  @Override
  void abort(String why) {
    Slot known = slot;
    if (known != null) {
      known.markEvicted();
    }
    super.abort(why);
  }

  @Override
  List<Statement> statements() {
    Slot known = slot;
    return known == null ? List.of() : known.statements();
  }

  @Override
  void released() {
    retire();
    share.released(this);
  }

  @Override
  protected @Nullable Object handle(Object proxy, Method method, Object[] arguments)
      throws Throwable {
    String name = method.getName();
    if (name.equals("unwrap") && arguments[0] == KeptConnection.class) {
      return this;
    }
    if (name.equals("setNetworkTimeout") && share.isPool()) {
      // HikariCP sets this before it tests a connection. If it threw for one that the budget has
      // closed, HikariCP would warn of a fault.
      if (isClosed()) {
        return null;
      }
      // MySQL's driver applies timeouts out of order on a real executor. HikariCP allows for that
      // by the data source's class name, which a WrappedPool hides from it.
      if (target.getClass().getName().startsWith("com.mysql.")) {
        arguments[0] = (Executor) Runnable::run;
      }
    }
    return super.handle(proxy, method, arguments);
  }
}
