package io.clusterlimiter.jdbc.internal;

import static io.clusterlimiter.jdbc.internal.Log.LOG;
import static java.lang.System.Logger.Level.WARNING;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicBoolean;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/**
 * One pool's part of a budget, which opens connections as the {@link Steward} allows and closes
 * them as it demands.
 */
final class Share {
  /**
   * How long HikariCP's connecting thread stays after the last borrower has gone. Failing makes it
   * back off for up to 5 s, so it must not fail while borrowers come and go.
   */
  private static final long STAY = SECONDS.toNanos(5);

  final Holdings holdings = new Holdings();
  final Refusals refusals;

  private final HikariConfig settings;
  private final Limiter limiter;
  private final boolean abortOnLeaseLoss;
  private final AtomicBoolean lossLogged = new AtomicBoolean();

  private volatile @Nullable Account account;
  private volatile @Nullable HikariPool pool;
  private volatile boolean stopped;

  Share(HikariConfig settings, Limiter limiter, boolean abortOnLeaseLoss) {
    this.settings = settings;
    this.limiter = limiter;
    this.abortOnLeaseLoss = abortOnLeaseLoss;
    this.refusals = new Refusals(limiter);
  }

  void join() {
    account = Steward.join(limiter, this);
  }

  /** Returns the data source through which HikariCP is to reach {@code driver}. */
  DataSource around(DataSource driver) {
    return new Source(driver);
  }

  void serve(HikariPool started) {
    pool = started;
  }

  /** Opens no more connections. */
  private void stop() {
    stopped = true;
    if (account != null) {
      account().stop();
    }
  }

  /** Closes the idle connections, cuts the busy ones all at once, and leaves the budget. */
  void leave() {
    stop();
    List<PooledConnection> connections = holdings.all();
    connections.forEach(this::tend);
    long deadline = System.nanoTime() + PhysicalConnection.ABORT_WAIT;
    connections.forEach(physical -> physical.awaitRelease(deadline));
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

  /** Catches up with what happened behind the budget's back, and with the time. */
  void observe(long now) {
    // HikariCP's close first waits for its connecting thread, which may be waiting for a unit.
    if (!stopped && account != null && isPoolClosed()) {
      Background.CALLERS.run(this::leave);
      stop();
    }
    // A limiter that is shutting down may revoke nothing, and wait for its permits instead.
    boolean lendsNoMore = !refusals.isLimiterOpen();
    for (PooledConnection physical : holdings.all()) {
      if (lendsNoMore) {
        var unused = physical.retireIfIdle();
      }
      tend(physical);
      physical.lookIfLentLong(now);
    }
    holdings.advanceTo(now);
  }

  private boolean isPoolClosed() {
    HikariPool started = pool;
    return started != null
        ? started.poolState == HikariPool.POOL_SHUTDOWN
        : settings instanceof HikariDataSource source && source.isClosed();
  }

  /** Does what a connection's state calls for. Each review does so again, so nothing is lost. */
  void tend(PooledConnection physical) {
    Revocation reason = physical.revocation();
    if (stopped || physical.isSpent()) {
      var unused = physical.retireIfIdle();
    }
    if (physical.isRetired()) {
      physical.closeInBackground();
    } else if (stopped) {
      physical.abort("its pool was closed");
    } else if (abortOnLeaseLoss && reason != null && reason != Revocation.DRAINED) {
      physical.abort(refusals.describe(reason));
    }
  }

  /** Waits for the unit of HikariCP's trial connection. Pass it to {@link #abandon} afterwards. */
  Permit acquireForTrial(long millis) throws SQLException, InterruptedException {
    Permit permit = acquire(MILLISECONDS.toNanos(millis), Long.MAX_VALUE);
    if (permit != null) {
      return permit;
    }
    if (stopped) {
      throw new SQLException(settings.getPoolName() + " was closed while it started");
    }
    throw refusals.timeout(
        "%s: no connection after %d ms for the trial at start-up, which a negative initializationFailTimeout skips"
            .formatted(settings.getPoolName(), Math.max(millis, settings.getConnectionTimeout())));
  }

  private @Nullable Permit acquire(long maxWait, long maxAlone)
      throws SQLException, InterruptedException {
    try {
      return account().acquire(maxWait, maxAlone);
    } catch (RuntimeException e) {
      throw refusals.failure(e);
    }
  }

  /** Gives back a unit that no connection of the pool's is to keep. */
  void abandon(Permit permit) {
    account().connected(null);
    permit.close();
  }

  private void revoked(PooledConnection physical, Revocation reason) {
    physical.markRevoked(reason);
    tend(physical);
    if (reason != Revocation.DRAINED && lossLogged.compareAndSet(false, true)) {
      LOG.log(
          WARNING,
          () ->
              settings.getPoolName()
                  + ": "
                  + refusals.describe(reason)
                  + "; closing idle connections, and "
                  + (abortOnLeaseLoss ? "aborting busy ones" : "busy ones as they come back"));
    }
  }

  /** Returns whether the budget takes a connection that its borrower is returning. */
  boolean givesUp(PooledConnection physical) {
    return physical.isSpent() || account().collect(physical);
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
          physical.hasBeenReturned()
              || (now - physical.openedAt >= Holdings.QUIET && !hasBorrowers());
      if (closed < count && settled && physical.retireIfIdle()) {
        first.run();
        physical.closeInBackground();
        closed++;
      }
    }
    return closed;
  }

  /** Borrowers that began to wait at maximumPoolSize have nobody opening a connection for them. */
  void replenish() {
    HikariPool started = pool;
    if (started != null && !stopped) {
      started.addBagItem(started.getThreadsAwaitingConnection());
    }
  }

  /** Keeps HikariCP's error where the database or the pool's own size is to blame. */
  SQLException explain(SQLException timeout, long start) {
    HikariPool started = Objects.requireNonNull(pool);
    Throwable cause = timeout.getCause();
    boolean connectFailed = cause != null && !(cause instanceof NoBorrower);
    boolean otherSuspect =
        connectFailed || started.getTotalConnections() >= started.config.getMaximumPoolSize();
    long now = System.nanoTime();
    if (!account().wasShortSince(otherSuspect ? now : start)) {
      return cause instanceof NoBorrower
          ? new SQLTransientConnectionException(timeout.getMessage())
          : timeout;
    }
    SQLException shortage =
        refusals.timeout(
            "%s: no connection after %d ms (pool has %d, in use %d, %d more waiting)"
                .formatted(
                    settings.getPoolName(),
                    NANOSECONDS.toMillis(now - start),
                    started.getTotalConnections(),
                    started.getActiveConnections(),
                    started.getThreadsAwaitingConnection()));
    if (connectFailed) {
      shortage.addSuppressed(cause);
    }
    return shortage;
  }

  private final class Source extends PermitSource {
    Source(DataSource driver) {
      super(driver);
    }

    @Override
    Permit acquire() throws SQLException, InterruptedException {
      if (pool == null) {
        return acquireForTrial(settings.getConnectionTimeout());
      }
      PoolSettings.undoMinimumIdle(settings);
      Permit permit = Share.this.acquire(Long.MAX_VALUE, STAY);
      if (permit == null) {
        throw new NoBorrower();
      }
      return permit;
    }

    @Override
    void abandon(Permit permit) {
      Share.this.abandon(permit);
    }

    @Override
    Connection adopt(Connection connection, Permit permit) throws SQLException {
      // With no minimumIdle to keep, HikariCP replaces no connection that it retires by itself.
      PooledConnection physical =
          new PooledConnection(connection, permit, holdings, Share.this::replenish);
      account().connected(physical);
      if (stopped) {
        physical.close();
        throw new NoBorrower();
      }
      lossLogged.set(false);
      var unused = permit.revoked().thenAccept(reason -> revoked(physical, reason));
      return View.asConnection(physical);
    }
  }

  /** Sends HikariCP's connecting thread home. It is never the reason for a borrower's timeout. */
  private static final class NoBorrower extends SQLTransientConnectionException {
    private static final long serialVersionUID = 1L;

    NoBorrower() {
      super("No borrower waits for this connection any more");
    }
  }
}
