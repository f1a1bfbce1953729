package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.budget.Borrowers;
import io.clusterlimiter.jdbc.internal.budget.BudgetedSource;
import io.clusterlimiter.jdbc.internal.budget.Connects.Ticket;
import io.clusterlimiter.jdbc.internal.budget.KeptConnection;
import io.clusterlimiter.jdbc.internal.budget.Share;
import io.clusterlimiter.jdbc.internal.budget.Terms;
import io.clusterlimiter.jdbc.internal.budget.View;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.util.Objects;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/** Joins one HikariCP pool to its {@link Share}: what it needs, and what it connects through. */
final class PoolShare implements Borrowers {
  /**
   * How long HikariCP's connecting thread stays after the last borrower has gone. Failing makes it
   * back off for up to 5 s, so it must not fail while borrowers come and go.
   */
  private static final long STAY = SECONDS.toNanos(5);

  /** Longer than HikariCP and the budget together pause between tries that fail. */
  private static final long FAILURE_STANDS = SECONDS.toNanos(10);

  private record Failure(SQLException error, long at) {}

  final Share share;
  final Limiter limiter;

  private final HikariConfig settings;
  private volatile @Nullable HikariPool pool;
  private volatile @Nullable Helpers helpers;
  private volatile boolean trialWaits;
  private volatile @Nullable Failure lastConnect;

  PoolShare(HikariConfig settings, Terms terms) {
    this.settings = settings;
    this.limiter = terms.limiter();
    this.share = new Share(terms, this);
  }

  /** Returns the data source through which HikariCP is to reach {@code driver}. */
  DataSource around(DataSource driver) {
    return new Source(driver);
  }

  /** Begins to serve a pool. With no helpers it opens one connection at a time. */
  void serve(HikariPool started, @Nullable Helpers itsHelpers) {
    helpers = itsHelpers;
    pool = started;
    replenish();
  }

  @Override
  public String name() {
    return settings.getPoolName();
  }

  /** At start-up only HikariCP's trial can wait. */
  @Override
  public int waiting() {
    HikariPool started = pool;
    return started == null ? (trialWaits ? 1 : 0) : started.getThreadsAwaitingConnection();
  }

  @Override
  public int maximum() {
    return current().getMaximumPoolSize();
  }

  @Override
  public int floor() {
    return pool == null ? 0 : current().getMinimumIdle();
  }

  private HikariConfig current() {
    HikariPool started = pool;
    return started == null ? settings : started.config;
  }

  @Override
  public boolean isPool() {
    return true;
  }

  @Override
  public boolean isClosed() {
    HikariPool started = pool;
    return started != null
        ? started.poolState == HikariPool.POOL_SHUTDOWN
        : settings instanceof HikariDataSource source && source.isClosed();
  }

  /** Borrowers that began to wait at maximumPoolSize have nobody opening a connection for them. */
  @Override
  public void replenish() {
    HikariPool started = pool;
    if (started != null && !share.isStopped()) {
      int belowFloor = floor() - started.getIdleConnections();
      int wanted = Math.max(started.getThreadsAwaitingConnection(), belowFloor);
      // Each call adds one task, unless that many are queued.
      for (int i = 0; i < Math.max(1, belowFloor); i++) {
        started.addBagItem(wanted);
      }
    }
  }

  @Override
  public boolean hasRoom() {
    return helpers == null || room() > 0;
  }

  /** Helpers leave one place, since HikariCP's thread may be connecting for it. */
  @Override
  public boolean canHelp(int most) {
    HikariPool started = pool;
    return started != null
        && helpers != null
        && started.poolState == HikariPool.POOL_NORMAL
        && helping() < most
        && room() > 1;
  }

  @Override
  public boolean help(Ticket ticket) {
    return Objects.requireNonNull(helpers).start(ticket);
  }

  /**
   * Helpers are counted first, so that one which is just done counts twice and never not at all.
   */
  private int room() {
    return maximum() - helping() - size();
  }

  private int helping() {
    Helpers known = helpers;
    return known == null ? 0 : known.busy();
  }

  /** Waits for leave to make HikariCP's trial connection. */
  Ticket awaitTrial(long millis) throws SQLException, InterruptedException {
    long start = System.nanoTime();
    trialWaits = true;
    try {
      Ticket ticket = share.connects.await(MILLISECONDS.toNanos(millis), Long.MAX_VALUE);
      if (ticket != null) {
        return ticket;
      }
      if (share.isStopped()) {
        throw new SQLException(name() + " was closed while it started");
      }
      throw share.timeout(
          "%s: no connection after %d ms for the trial at start-up, which a negative initializationFailTimeout skips"
              .formatted(name(), Math.max(millis, settings.getConnectionTimeout())),
          start);
    } finally {
      trialWaits = false;
    }
  }

  /** Returns how many connections the pool has. */
  int size() {
    HikariPool started = pool;
    return started == null ? 0 : started.getTotalConnections();
  }

  /** Returns whether borrowers wait because neither the budget nor the pool has room. */
  boolean isFull() {
    return (waiting() > 0 && size() >= maximum()) || share.wasShortSince(System.nanoTime());
  }

  /** Returns the driver's error, if the last connect failed and was not long ago. */
  @Nullable SQLException recentFailure() {
    Failure last = lastConnect;
    return last != null && System.nanoTime() - last.at < FAILURE_STANDS ? last.error : null;
  }

  private Connection connect(BudgetedSource.Connector driver) throws SQLException {
    try {
      Connection connection = driver.connect();
      lastConnect = null;
      return connection;
    } catch (SQLException e) {
      lastConnect = new Failure(e, System.nanoTime());
      throw e;
    }
  }

  /** Keeps HikariCP's error where the database or the pool's own size is to blame. */
  SQLException explain(SQLException timeout, long start) {
    HikariPool started = Objects.requireNonNull(pool);
    Throwable cause = timeout.getCause();
    boolean connectFailed = cause != null && !(cause instanceof NoBorrower);
    boolean otherSuspect = connectFailed || started.getTotalConnections() >= maximum();
    long now = System.nanoTime();
    if (!share.wasShortSince(otherSuspect ? now : start)
        || (connectFailed && share.connects.anyAbandoned())) {
      return cause instanceof NoBorrower
          ? new SQLTransientConnectionException(timeout.getMessage())
          : timeout;
    }
    SQLException shortage =
        share.timeout(
            "%s: no connection after %d ms (pool has %d, in use %d, %d more waiting)"
                .formatted(
                    name(),
                    NANOSECONDS.toMillis(now - start),
                    started.getTotalConnections(),
                    started.getActiveConnections(),
                    started.getThreadsAwaitingConnection()),
            start);
    if (connectFailed) {
      shortage.addSuppressed(cause);
    }
    return shortage;
  }

  private final class Source extends BudgetedSource {
    Source(DataSource driver) {
      super(driver);
    }

    /** A connection that is turned away is tried again here, since HikariCP would back off. */
    @Override
    protected Connection open(Connector driver) throws SQLException, InterruptedException {
      Connector connector = () -> connect(driver);
      Helpers known = helpers;
      Helpers.Errand errand = known == null ? null : known.errand();
      if (errand != null) {
        KeptConnection connection = share.open(errand.take(), connector);
        if (connection == null) {
          throw new NoBorrower();
        }
        return View.asConnection(connection);
      }
      long start = System.nanoTime();
      while (true) {
        long left =
            settings.getConnectionTimeout() - NANOSECONDS.toMillis(System.nanoTime() - start);
        Ticket ticket =
            pool == null ? awaitTrial(left) : share.connects.await(Long.MAX_VALUE, STAY);
        if (ticket == null) {
          throw new NoBorrower();
        }
        KeptConnection connection = share.open(ticket, connector);
        if (connection != null) {
          return View.asConnection(connection);
        }
      }
    }
  }

  /** Sends a connecting thread home. It is never the reason for a borrower's timeout. */
  private static final class NoBorrower extends SQLTransientConnectionException {
    private static final long serialVersionUID = 1L;

    NoBorrower() {
      super("No borrower waits for this connection any more");
    }
  }
}
