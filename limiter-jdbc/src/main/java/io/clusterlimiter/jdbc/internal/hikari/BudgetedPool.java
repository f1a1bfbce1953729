package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool;
import com.zaxxer.hikari.pool.HikariPool.PoolInitializationException;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.budget.Connects.Ticket;
import io.clusterlimiter.jdbc.internal.budget.Refusals;
import io.clusterlimiter.jdbc.internal.budget.Share;
import io.clusterlimiter.jdbc.internal.budget.Terms;
import io.clusterlimiter.jdbc.internal.policy.Times;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.util.Objects;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Puts a budget inside a {@link HikariDataSource}, which keeps its class, its identity and its
 * settings. Only its starting is taken over: HikariCP builds the pool from that object as usual,
 * and then gets a {@link PoolShare} to connect through and a {@link Lender} to lend through.
 */
public final class BudgetedPool {
  /** For the two lines that HikariCP logs when it starts a pool itself. */
  private static final Logger HIKARI_LOG = LoggerFactory.getLogger(HikariDataSource.class);

  final Terms terms;

  private final HikariDataSource source;
  private final Limiter limiter;
  private final ReentrantLock starting = new ReentrantLock(true);

  /** When the last real wait for the unit of a trial ended. The lock guards this. */
  private long keptWaitingUntil = System.nanoTime();

  /** Whether taking over a started pool failed, so that none may start. The lock guards this. */
  private boolean abandoned;

  private volatile @Nullable Lender lender;

  /** That of the running pool, or of the last try to start one. */
  private volatile @Nullable PoolShare latest;

  private BudgetedPool(HikariDataSource source, Terms terms) {
    this.source = source;
    this.terms = terms;
    this.limiter = terms.limiter();
  }

  /** Does the work of {@code ConnectionBudget.Builder.pool}. */
  public static HikariDataSource start(HikariConfig config, Terms terms) {
    HikariDataSource source;
    if (config instanceof HikariDataSource own && PoolSettings.isUsersSubclass(own)) {
      if (own.isClosed() || own.getHikariPoolMXBean() != null) {
        throw new IllegalArgumentException(
            "config is a "
                + own.getClass().getName()
                + " that has been started or closed, and a copy would lose its overrides; pass a"
                + " new one, made without a HikariConfig");
      }
      source = own;
    } else if (Hidden.obstacle() == null) {
      source = CopiedPool.of(config);
    } else {
      return WrappedPool.start(config, terms);
    }
    adopt(source, terms).startNow();
    return source;
  }

  /** Returns why only a {@link #replacement} can put a budget on {@code source}, or else null. */
  public static @Nullable String whyReplaced(HikariDataSource source) {
    return source.getClass() == HikariDataSource.class ? Hidden.obstacle() : null;
  }

  /**
   * Starts a pool to use in the place of {@code source}, which is closed if it has started.
   *
   * @throws IllegalArgumentException if the pool cannot be under a budget
   */
  public static HikariDataSource replacement(HikariDataSource source, Terms terms) {
    boolean started = source.getHikariPoolMXBean() != null;
    if (started) {
      EarlyStart.end(source);
      source.close();
    }
    HikariConfig config = new HikariConfig();
    source.copyStateTo(config);
    if (started || !asksForTrial(source)) {
      config.setInitializationFailTimeout(-1);
    }
    return WrappedPool.start(config, terms);
  }

  /** HikariCP's default of 1 does not: a bean's start-up should need no database and no unit. */
  private static boolean asksForTrial(HikariDataSource source) {
    return source.getInitializationFailTimeout() == 0 || source.getInitializationFailTimeout() > 1;
  }

  /**
   * Puts {@code source} under a budget from its first use on. Doing so again changes nothing. One
   * that has started outside the budget closes its connections, and starts again inside.
   *
   * @throws IllegalArgumentException if the pool cannot be under this budget
   */
  public static BudgetedPool adopt(HikariDataSource source, Terms terms) {
    String name = source.getClass().getName();
    String obstacle = Hidden.obstacle();
    if (obstacle != null) {
      throw new IllegalArgumentException("a budget cannot be put in a " + name + ": " + obstacle);
    }
    BudgetedPool budgeted = inside(source);
    if (budgeted != null && budgeted.limiter != terms.limiter()) {
      budgeted.vacate();
      budgeted = null;
    }
    boolean started = Hidden.POOL.getOrNull(source) != null;
    if (!started || budgeted == null) {
      PoolSettings.fit(source);
    }
    if (budgeted == null) {
      budgeted = new BudgetedPool(source, terms);
      if (started) {
        budgeted.restart();
      } else {
        Hidden.FAST_PATH.set(source, Doorbell.standInFor(budgeted));
      }
      terms.attach();
    }
    return budgeted;
  }

  /** Borrowers that come meanwhile wait for the lock, and then get the new pool. */
  private void restart() {
    Object outside = Hidden.FAST_PATH.getOrNull(source);
    long failTimeout = source.getInitializationFailTimeout();
    starting.lock();
    try {
      Hidden.FAST_PATH.set(source, Doorbell.standInFor(this));
      try {
        EarlyStart.end(source);
      } catch (IllegalArgumentException stillInUse) {
        Hidden.FAST_PATH.set(source, outside);
        abandoned = true;
        throw stillInUse;
      }
      forgetPool();
      // It has had its trial, and another would need a unit.
      source.setInitializationFailTimeout(-1);
      startNow();
      PoolSettings.unseal(source);
      source.setInitializationFailTimeout(failTimeout);
      Hidden.SEAL.call(source);
    } finally {
      starting.unlock();
    }
  }

  private void forgetPool() {
    Hidden.POOL.set(source, null);
    PoolSettings.unseal(source);
  }

  /** Returns the limiter that {@code source} is under, or null if it is under none. */
  public static @Nullable Limiter limiterOf(HikariDataSource source) {
    if (source instanceof WrappedPool wrapped) {
      return wrapped.owner.limiter;
    }
    BudgetedPool budgeted = inside(source);
    return budgeted == null ? null : budgeted.limiter;
  }

  /** Returns null for a pool that is under no budget, or has not tried to start. */
  static @Nullable PoolShare shareOf(HikariDataSource source) {
    if (source instanceof WrappedPool wrapped) {
      return wrapped.owner;
    }
    BudgetedPool budgeted = inside(source);
    return budgeted == null ? null : budgeted.latest;
  }

  private static @Nullable BudgetedPool inside(HikariDataSource source) {
    Object pool = Hidden.obstacle() == null ? Hidden.FAST_PATH.getOrNull(source) : null;
    Object bag = pool == null ? null : Hidden.BAG.get(pool);
    if (bag instanceof Doorbell doorbell) {
      return doorbell.owner;
    }
    return bag instanceof Lender started ? started.owner : null;
  }

  /** Makes way for another budget, as when a pool has outlived one application context. */
  private void vacate() {
    if (new Refusals(limiter).isLimiterOpen()) {
      throw new IllegalArgumentException(
          "this "
              + source.getClass().getName()
              + " is already under the budget '"
              + limiter.name()
              + "'");
    }
    if (Hidden.POOL.getOrNull(source) instanceof HikariPool pool) {
      shutDown(pool);
      forgetPool();
    }
  }

  Lender lender() {
    return Objects.requireNonNull(lender);
  }

  /** Starts the pool without waiting for a borrower, if its user has asked for a trial. */
  public void startIfAsked() {
    if (asksForTrial(source)) {
      startNow();
    }
  }

  /** Starts the pool as {@code new HikariDataSource(config)} does. */
  private void startNow() {
    long failTimeout = source.getInitializationFailTimeout();
    starting.lock();
    try {
      try {
        startOnce(Math.max(source.getConnectionTimeout(), failTimeout));
      } catch (SQLTransientConnectionException noUnit) {
        if (failTimeout != 0) {
          throw noUnit;
        }
        // Zero means that the pool starts even if the trial gets no connection.
        source.setInitializationFailTimeout(-1);
        startOnce(0);
        source.setInitializationFailTimeout(0);
      }
      Hidden.SEAL.call(source);
    } catch (SQLException e) {
      throw new PoolInitializationException(e);
    } catch (InterruptedException e) {
      throw new PoolInitializationException(Refusals.interrupted(e));
    } finally {
      starting.unlock();
    }
  }

  /**
   * Starts the pool as its first {@code getConnection} does, unless another borrower has. Returns
   * how many nanoseconds of the borrower's timeout went on waiting for a unit.
   */
  long startForBorrower() throws SQLException, InterruptedException {
    long arrival = System.nanoTime();
    starting.lockInterruptibly();
    try {
      if (abandoned) {
        throw new SQLException(source.getPoolName() + " could not be put under its budget");
      }
      new Refusals(limiter).checkLimiterIsOpen();
      // Those who queued here behind a wait for a unit have been waiting for it too.
      long waited = NANOSECONDS.toMillis(Math.max(0, keptWaitingUntil - arrival));
      startOnce(Math.max(0, source.getConnectionTimeout() - waited));
      if (source.isClosed()) {
        throw new SQLException(source.getPoolName() + " was closed while it started");
      }
      Hidden.SEAL.call(source);
      return Math.max(0, keptWaitingUntil - arrival);
    } catch (PoolInitializationException e) {
      if (e.getCause() instanceof SQLException cause) {
        throw cause;
      }
      throw e;
    } finally {
      starting.unlock();
    }
  }

  /** Throws an {@link SQLException} only if the trial connection gets no unit. */
  private void startOnce(long unitWaitMillis) throws SQLException, InterruptedException {
    if (lender != null) {
      return;
    }
    PoolSettings.fit(source);
    source.validate();
    PoolShare poolShare = new PoolShare(source, terms);
    latest = poolShare;
    Share share = poolShare.share;
    int floor = PoolSettings.suspendFloor(source);
    HikariPool pool = null;
    try {
      share.join();
      HIKARI_LOG.info("{} - Starting...", source.getPoolName());
      pool = build(poolShare, unitWaitMillis);
      Lender bag = new Lender(this, pool, poolShare);
      Hidden.DRIVER.set(pool, poolShare.around(pool.getUnwrappedDataSource()));
      Hidden.BAG.set(pool, bag);
      source.setMinimumIdle(floor);
      poolShare.serve(pool, bag.helpers);
      lender = bag;
      Hidden.POOL.set(source, pool);
      Hidden.FAST_PATH.set(source, pool);
      HIKARI_LOG.info("{} - Start completed.", source.getPoolName());
    } finally {
      // A close that came during the start found no pool to shut down.
      if (lender == null || source.isClosed()) {
        source.setMinimumIdle(floor);
        share.leave();
        if (pool != null) {
          shutDown(pool);
        }
      }
    }
  }

  private HikariPool build(PoolShare poolShare, long unitWaitMillis)
      throws SQLException, InterruptedException {
    if (source.getInitializationFailTimeout() < 0) {
      return new HikariPool(source);
    }
    long start = System.nanoTime();
    Ticket ticket;
    try {
      ticket = poolShare.awaitTrial(unitWaitMillis);
    } finally {
      long now = System.nanoTime();
      if (now - start >= Times.HAND_OVER) {
        keptWaitingUntil = now;
      }
    }
    Throwable failure = null;
    try {
      return new HikariPool(source);
    } catch (PoolInitializationException e) {
      failure = e.getCause();
      throw e;
    } finally {
      poolShare.share.connects.giveBack(ticket, failure);
    }
  }

  static void shutDown(HikariPool pool) {
    try {
      pool.shutdown();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
