package io.clusterlimiter.jdbc;

import io.clusterlimiter.Permit;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.SQLException;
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

  final long openedAt = System.nanoTime();

  private final Holdings holdings;
  private final Runnable afterRelease;

  /** A {@link State}, or while lent the borrower's HikariCP connection. */
  private final AtomicReference<Object> state = new AtomicReference<>(State.IDLE);

  private volatile @Nullable Connection lastLoan;
  private volatile long idleSince = openedAt;
  private volatile boolean revoked;

  PooledConnection(Connection connection, Permit permit, Holdings holdings, Runnable afterRelease) {
    super(connection, permit);
    this.holdings = holdings;
    this.afterRelease = afterRelease;
  }

  /** Returns the physical connection beneath one that HikariCP has just handed out. */
  static PooledConnection beneath(Connection loan) throws SQLException {
    return loan.unwrap(PooledConnection.class);
  }

  /** Marks this as lent, unless it must not be used any more. */
  boolean lend(Connection loan) {
    if (isClosed() || !permit.isValid()) {
      return false;
    }
    // HikariCP hands a connection on before its last borrower has finished returning it.
    Object before = state.getAndUpdate(now -> now == State.RETIRED ? now : loan);
    if (before == State.IDLE) {
      holdings.lentOneMore();
    }
    return before != State.RETIRED;
  }

  /** Ends a loan that HikariCP has taken back, unless the next has begun already. */
  void endLoan(Connection loan) {
    lastLoan = loan;
    idleSince = System.nanoTime();
    if (state.compareAndSet(loan, State.IDLE)) {
      holdings.lentOneLess();
    }
  }

  /** Notices a loan that was closed through {@code statement.getConnection()}. */
  void endLoanIfClosed() {
    if (state.get() instanceof Connection loan && Loan.isOver(loan)) {
      endLoan(loan);
    }
  }

  boolean retireIfIdle() {
    return state.compareAndSet(State.IDLE, State.RETIRED);
  }

  /** Retires this whatever its state, so only for its borrower or once it is closed. */
  void retire() {
    if (state.getAndSet(State.RETIRED) instanceof Connection) {
      holdings.lentOneLess();
    }
  }

  boolean isIdle() {
    return state.get() == State.IDLE;
  }

  boolean isRetired() {
    return state.get() == State.RETIRED;
  }

  long idleSince() {
    return idleSince;
  }

  /** Returns a finished loan, which is HikariCP's only handle on one idle connection. */
  @Nullable Connection lastLoan() {
    return lastLoan;
  }

  void markRevoked() {
    revoked = true;
  }

  boolean isRevoked() {
    return revoked;
  }

  @Override
  void released() {
    retire();
    holdings.remove(this);
    afterRelease.run();
  }

  @Override
  @Nullable Object handle(Method method, Object[] arguments) throws Throwable {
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
      // by the data source's class name, which it cannot see through this wrapper.
      if (target.getClass().getName().startsWith("com.mysql.")) {
        arguments[0] = (Executor) Runnable::run;
      }
    }
    return super.handle(method, arguments);
  }
}
