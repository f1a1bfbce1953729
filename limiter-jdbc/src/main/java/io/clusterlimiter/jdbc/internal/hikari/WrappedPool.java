package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.pool.HikariPool;
import com.zaxxer.hikari.util.Credentials;
import io.clusterlimiter.jdbc.internal.budget.Terms;
import io.clusterlimiter.jdbc.internal.budget.View;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/**
 * A budget on HikariCP's public methods alone, for where its {@link Hidden} members are out of
 * reach, as on the module path. It wraps each loan, and cannot be put in somebody else's pool.
 */
public class WrappedPool extends CopiedPool {
  final PoolShare owner;

  private final HikariPool pool;
  private final HandOver handOver;
  private final @Nullable DataSource usersSource;
  private final @Nullable String usersSourceClass;

  static WrappedPool start(HikariConfig config, Terms terms) {
    HikariConfig settings = new HikariConfig();
    PoolSettings.copy(config, settings);
    PoolSettings.fit(settings);
    settings.validate();
    boolean withCredentials = PoolSettings.suppliesCredentials(config);
    if (withCredentials) {
      settings.setCredentials(PoolSettings.login(config, settings.getCredentials()));
    } else {
      settings.setUsername(PoolSettings.username(config, settings.getUsername()));
      settings.setPassword(PoolSettings.password(config, settings.getPassword()));
    }
    PoolShare owner = new PoolShare(settings, terms);
    settings.setDataSource(owner.around(PoolSettings.driverOf(settings)));
    settings.setDataSourceClassName(null);
    int floor = PoolSettings.suspendFloor(settings);
    WrappedPool started = null;
    try {
      owner.share.join();
      started =
          withCredentials
              ? new WithCredentials(settings, config, owner)
              : new WrappedPool(settings, config, owner);
      started.setMinimumIdle(floor);
      owner.serve(started.pool, null);
      return started;
    } finally {
      if (started == null) {
        owner.share.leave();
      }
    }
  }

  private WrappedPool(HikariConfig settings, HikariConfig origin, PoolShare owner) {
    super(settings, origin);
    this.owner = owner;
    this.pool = (HikariPool) getHikariPoolMXBean();
    this.handOver = new HandOver(pool);
    this.usersSource = origin.getDataSource();
    this.usersSourceClass = origin.getDataSourceClassName();
  }

  @Override
  public Connection getConnection() throws SQLException {
    if (isClosed()) {
      return super.getConnection(); // It throws.
    }
    long start = System.nanoTime();
    handOver.beforeBorrowing(start);
    while (true) {
      owner.share.refusals.checkLimiterIsOpen();
      long left = getConnectionTimeout() - NANOSECONDS.toMillis(System.nanoTime() - start);
      BorrowedConnection loan;
      try {
        loan = new BorrowedConnection(pool.getConnection(Math.max(0, left)), pool, owner);
      } catch (SQLTransientConnectionException e) {
        throw owner.explain(e, start);
      }
      if (loan.begin(start + MILLISECONDS.toNanos(getConnectionTimeout()))) {
        return View.asConnection(loan);
      }
    }
  }

  @Override
  public void evictConnection(Connection connection) {
    if (View.behind(connection) instanceof BorrowedConnection loan && !isClosed()) {
      loan.evict();
    }
  }

  // HikariCP asks these during construction, and is then to get what it was given.

  @Override
  public @Nullable DataSource getDataSource() {
    return pool == null ? super.getDataSource() : usersSource;
  }

  @Override
  public @Nullable String getDataSourceClassName() {
    return usersSourceClass;
  }

  @Override
  public void copyStateTo(HikariConfig other) {
    super.copyStateTo(other);
    other.setDataSource(usersSource);
    other.setDataSourceClassName(usersSourceClass);
  }

  @Override
  public void close() {
    owner.share.leave();
    super.close();
  }

  /** Apart for the same reason as {@link CopiedPool.WithCredentials}. */
  public static final class WithCredentials extends WrappedPool {
    private WithCredentials(HikariConfig settings, HikariConfig origin, PoolShare owner) {
      super(settings, origin, owner);
    }

    @Override
    public Credentials getCredentials() {
      return PoolSettings.login(origin, super.getCredentials());
    }
  }
}
