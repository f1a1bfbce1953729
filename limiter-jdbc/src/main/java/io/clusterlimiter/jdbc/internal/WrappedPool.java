package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.pool.HikariPool;
import com.zaxxer.hikari.util.Credentials;
import io.clusterlimiter.Limiter;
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
  private final Share share;
  private final HikariPool pool;
  private final Courtesy courtesy;
  private final @Nullable DataSource usersSource;
  private final @Nullable String usersSourceClass;

  static WrappedPool start(HikariConfig config, Limiter limiter, boolean abortOnLeaseLoss) {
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
    Share share = new Share(settings, limiter, abortOnLeaseLoss);
    settings.setDataSource(share.around(PoolSettings.driverOf(settings)));
    settings.setDataSourceClassName(null);
    WrappedPool started = null;
    try {
      share.join();
      started =
          withCredentials
              ? new WithCredentials(settings, config, share)
              : new WrappedPool(settings, config, share);
      return started;
    } finally {
      if (started == null) {
        share.leave();
      }
    }
  }

  private WrappedPool(HikariConfig settings, HikariConfig origin, Share share) {
    super(settings, origin);
    this.share = share;
    this.pool = (HikariPool) getHikariPoolMXBean();
    this.courtesy = new Courtesy(pool);
    this.usersSource = origin.getDataSource();
    this.usersSourceClass = origin.getDataSourceClassName();
    share.serve(pool);
  }

  @Override
  public Connection getConnection() throws SQLException {
    if (isClosed()) {
      return super.getConnection(); // It throws.
    }
    long start = System.nanoTime();
    courtesy.beforeBorrowing(start);
    while (true) {
      share.refusals.checkLimiterIsOpen();
      long left = getConnectionTimeout() - NANOSECONDS.toMillis(System.nanoTime() - start);
      Loan loan;
      try {
        loan = new Loan(pool.getConnection(Math.max(0, left)), pool, share);
      } catch (SQLTransientConnectionException e) {
        throw share.explain(e, start);
      }
      if (loan.begin()) {
        return View.asConnection(loan);
      }
    }
  }

  @Override
  public void evictConnection(Connection connection) {
    if (View.behind(connection) instanceof Loan loan && !isClosed()) {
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
    share.leave();
    super.close();
  }

  /** Apart for the same reason as {@link CopiedPool.WithCredentials}. */
  public static final class WithCredentials extends WrappedPool {
    private WithCredentials(HikariConfig settings, HikariConfig origin, Share share) {
      super(settings, origin, share);
    }

    @Override
    public Credentials getCredentials() {
      return PoolSettings.login(origin, super.getCredentials());
    }
  }
}
