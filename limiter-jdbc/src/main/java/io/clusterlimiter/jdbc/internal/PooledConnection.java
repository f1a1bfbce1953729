package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.Statement;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * A physical connection beneath HikariCP. It is idle, lent or retired. Lending and retiring race on
 * one reference, which is why closing an idle connection can never cut a transaction.
 */
final class PooledConnection extends PhysicalConnection {
  private enum State {
    IDLE,
    RETIRED
  }

  /** A close that takes longer is waiting for a lock in the driver. */
  private static final long CLOSE_WAIT = SECONDS.toNanos(1);

  final long openedAt = System.nanoTime();

  private final Holdings holdings;
  private final Runnable afterRelease;

  /** A {@link State}, or while lent the borrower's {@link Slot}. */
  private final AtomicReference<Object> state = new AtomicReference<>(State.IDLE);

  private volatile @Nullable Slot slot;
  private volatile long idleSince = openedAt;
  private volatile @Nullable Revocation revocation;
  private volatile boolean closing;
  private volatile boolean looking;
  private volatile long lookedAt = openedAt;

  PooledConnection(Connection connection, Permit permit, Holdings holdings, Runnable afterRelease) {
    super(connection, permit);
    this.holdings = holdings;
    this.afterRelease = afterRelease;
  }

  void setSlot(Slot slot) {
    this.slot = slot;
  }

  /** Marks this as lent, unless it must not be used any more. */
  boolean lend(Slot loan) {
    if (isClosed() || !permit.isValid()) {
      return false;
    }
    // HikariCP may hand a connection on before its last borrower has finished returning it.
    Object before = state.getAndUpdate(now -> now == State.RETIRED ? now : loan);
    if (before == State.IDLE) {
      holdings.lentOneMore();
    }
    return before != State.RETIRED;
  }

  /** Ends a loan, unless the next has begun already. */
  void endLoan(Slot loan) {
    idleSince = System.nanoTime();
    if (state.compareAndSet(loan, State.IDLE)) {
      holdings.lentOneLess();
    }
  }

  boolean retireIfIdle() {
    return state.compareAndSet(State.IDLE, State.RETIRED);
  }

  /** Retires this whatever its state, so only for its borrower or once HikariCP has dropped it. */
  void retire() {
    if (state.getAndSet(State.RETIRED) instanceof Slot) {
      holdings.lentOneLess();
    }
  }

  /** Retires a connection that is being evicted. A plain close could wait for its query. */
  void retireEvicted() {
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

  boolean isRetired() {
    return state.get() == State.RETIRED;
  }

  long idleSince() {
    return idleSince;
  }

  boolean hasBeenReturned() {
    return idleSince != openedAt;
  }

  void markRevoked(Revocation reason) {
    revocation = reason;
  }

  @Nullable Revocation revocation() {
    return revocation;
  }

  /** Returns whether this must not be lent again. */
  boolean isSpent() {
    return isClosed() || revocation != null;
  }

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
    if (!looking && isLent() && Math.min(now - idleSince, now - lookedAt) >= LOOK_INTERVAL) {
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
    holdings.remove(this);
    afterRelease.run();
  }

  @Override
  @Nullable Object handle(Object proxy, Method method, Object[] arguments) throws Throwable {
    String name = method.getName();
    if (name.equals("unwrap") && arguments[0] == PooledConnection.class) {
      return this;
    }
    if (name.equals("setNetworkTimeout")) {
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
