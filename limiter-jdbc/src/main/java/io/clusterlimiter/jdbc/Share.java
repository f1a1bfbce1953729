package io.clusterlimiter.jdbc;

import static java.lang.System.Logger.Level.WARNING;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.pool.HikariPool;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicBoolean;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/**
 * One pool's part of a budget: the data source beneath HikariCP, which opens connections as the
 * {@link Steward} allows and closes them as it demands.
 */
final class Share extends PermitSource {
  private static final System.Logger LOG = System.getLogger(ConnectionBudget.class.getName());

  /**
   * How long HikariCP's connecting thread stays after the last borrower has gone. Failing makes it
   * back off for up to 5 s, so it must not fail while borrowers come and go.
   */
  private static final long STAY = SECONDS.toNanos(5);

  final Holdings holdings = new Holdings();
  final Refusals refusals;

  private final String name;
  private final Limiter limiter;
  private final long startupWaitMillis;
  private final boolean abortOnLeaseLoss;
  private final AtomicBoolean lossLogged = new AtomicBoolean();

  private volatile @Nullable Account account;
  private volatile @Nullable HikariPool pool;
  private volatile boolean stopped;

  Share(DataSource driver, HikariConfig settings, Limiter limiter, boolean abortOnLeaseLoss) {
    super(driver);
    this.name = settings.getPoolName();
    this.startupWaitMillis = settings.getConnectionTimeout();
    this.limiter = limiter;
    this.abortOnLeaseLoss = abortOnLeaseLoss;
    this.refusals = new Refusals(limiter);
  }

  void join() {
    account = Steward.join(limiter, this);
  }

  void serve(HikariPool started) {
    pool = started;
  }

  /** Opens no more connections. */
  void stop() {
    stopped = true;
    if (account != null) {
      account().stop();
    }
  }

  /** Cuts whatever HikariCP did not get to close, and leaves the budget. */
  void leave() {
    holdings.all().forEach(c -> c.abort(Background.BLOCKING, "its pool was closed"));
    if (account != null) {
      account().leave();
    }
  }

  private Account account() {
    return Objects.requireNonNull(account);
  }

  /** Returns whether anyone waits for a connection. At start-up, HikariCP's trial does. */
  boolean hasBorrowers() {
    HikariPool started = pool;
    return started == null || started.getThreadsAwaitingConnection() > 0;
  }

  /** Catches up with loans that ended behind the pool's back, and with the time. */
  void observe(long now) {
    for (PooledConnection physical : holdings.all()) {
      physical.endLoanIfClosed();
      if (physical.isRevoked()) {
        closeIfIdle(physical);
      }
    }
    holdings.advanceTo(now);
  }

  /** See {@link Account#wasShortSince}. */
  boolean wasShortSince(long time) {
    return account().wasShortSince(time);
  }

  /** Spares a borrower the wait for a unit that can never come. */
  void checkLimiterIsOpen() throws SQLException {
    try {
      var unused = limiter.limit();
    } catch (IllegalStateException closed) {
      throw refusals.failure(closed);
    }
  }

  @Override
  Permit acquire() throws SQLException, InterruptedException {
    boolean starting = pool == null;
    Permit permit;
    try {
      permit =
          starting
              ? account().acquire(MILLISECONDS.toNanos(startupWaitMillis), Long.MAX_VALUE)
              : account().acquire(Long.MAX_VALUE, STAY);
    } catch (RuntimeException e) {
      throw refusals.failure(e);
    }
    if (permit != null) {
      return permit;
    }
    if (starting) {
      throw refusals.timeout(
          name
              + ": no connection after "
              + startupWaitMillis
              + " ms for the trial at start-up, which a negative initializationFailTimeout skips");
    }
    throw new NoBorrower();
  }

  @Override
  void abandon(Permit permit) {
    account().connected(null);
    permit.close();
  }

  @Override
  Connection adopt(Connection connection, Permit permit) throws SQLException {
    // With no minimumIdle to keep, HikariCP replaces no connection that it retires by itself.
    PooledConnection physical = new PooledConnection(connection, permit, holdings, this::replenish);
    account().connected(physical);
    if (stopped) {
      physical.close();
      throw new NoBorrower();
    }
    lossLogged.set(false);
    var unused = permit.revoked().thenAccept(reason -> revoked(physical, reason));
    return physical.newView();
  }

  private void revoked(PooledConnection physical, Revocation reason) {
    boolean lost = reason != Revocation.DRAINED;
    if (lost && lossLogged.compareAndSet(false, true)) {
      LOG.log(
          WARNING,
          () ->
              name
                  + ": "
                  + refusals.describe(reason)
                  + "; closing idle connections, and "
                  + (abortOnLeaseLoss ? "aborting busy ones" : "busy ones as they come back"));
    }
    physical.markRevoked();
    if (!closeIfIdle(physical) && lost && abortOnLeaseLoss) {
      physical.abort(Background.BLOCKING, refusals.describe(reason));
    }
  }

  /** Returns whether the budget takes a connection that its borrower is returning. */
  boolean givesUp(PooledConnection physical) {
    return account().collect(physical);
  }

  /**
   * Retires up to {@code count} idle connections, the longest idle first, and returns how many.
   * They close in the background, after {@code first} has run.
   */
  int closeIdle(int count, long now, Runnable first) {
    if (count <= 0) {
      return 0;
    }
    int closed = 0;
    for (PooledConnection physical : holdings.idle(now)) {
      // One that was never lent may still be being set up for a borrower.
      boolean settled =
          physical.lastLoan() != null
              || (now - physical.openedAt >= Holdings.QUIET && !hasBorrowers());
      if (closed < count && settled && physical.retireIfIdle()) {
        first.run();
        Background.BLOCKING.execute(() -> closeRetired(physical));
        closed++;
      }
    }
    return closed;
  }

  boolean closeIfIdle(PooledConnection physical) {
    boolean idle = physical.retireIfIdle();
    if (idle) {
      Background.BLOCKING.execute(() -> closeRetired(physical));
    }
    return idle;
  }

  /**
   * HikariCP has no way to evict a connection that it never lent. It lists such a one as idle until
   * a borrower or its keep-alive finds it closed, or no other is left here.
   */
  private void closeRetired(PooledConnection physical) {
    Connection lastLoan = physical.lastLoan();
    if (lastLoan != null) {
      evict(lastLoan);
    }
    physical.closeQuietly();
    HikariPool started = pool;
    if (started != null && !stopped && holdings.kept() == 0 && !hasBorrowers()) {
      started.softEvictConnections();
    }
  }

  /** Takes the connection of a loan, open or finished, out of HikariCP. */
  void evict(Connection loan) {
    HikariPool started = pool;
    if (started != null && !stopped) {
      started.evictConnection(loan);
      replenish();
    }
  }

  /** Borrowers that began to wait at maximumPoolSize have nobody opening a connection for them. */
  void replenish() {
    HikariPool started = pool;
    if (started != null && !stopped) {
      started.addBagItem(started.getThreadsAwaitingConnection());
    }
  }

  /** Sends HikariCP's connecting thread home. It is never the reason for a borrower's timeout. */
  static final class NoBorrower extends SQLTransientConnectionException {
    private static final long serialVersionUID = 1L;

    NoBorrower() {
      super("No borrower waits for this connection any more");
    }
  }
}
