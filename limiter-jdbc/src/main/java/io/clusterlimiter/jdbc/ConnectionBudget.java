package io.clusterlimiter.jdbc;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.BudgetedPool;
import io.clusterlimiter.jdbc.internal.UnpooledSource;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.Objects;
import javax.sql.DataSource;

/**
 * Puts database connections under a limiter, one unit for each physical connection.
 *
 * <pre>{@code
 * Limiter budget = RedisLimiter.connect("redis://localhost", "orders-db", 200);
 * HikariDataSource pool = ConnectionBudget.pool(config, budget);
 * }</pre>
 *
 * <p>A permit is taken before a connection opens and closed after it closes, so idle connections
 * count, as they do for the database, and borrowing costs no Redis call. When others wait, a pool
 * closes the connections it can spare, and gives up busy ones as they come back until shares are
 * fair. It never takes a connection from a borrower for fairness.
 *
 * <p>Any number of pools may share one limiter object. Closing a pool leaves the limiter open.
 */
public final class ConnectionBudget {
  private ConnectionBudget() {}

  /** Starts a pool with the default settings. See {@link Builder#pool}. */
  public static HikariDataSource pool(HikariConfig config, Limiter limiter) {
    return builder(limiter).pool(config);
  }

  /** Wraps an unpooled source with the default settings. See {@link Builder#unpooled}. */
  public static DataSource unpooled(DataSource source, Limiter limiter, Duration maxWait) {
    return builder(limiter).unpooled(source, maxWait);
  }

  /** Returns a builder of data sources whose connections count against {@code limiter}. */
  public static Builder builder(Limiter limiter) {
    return new Builder(Objects.requireNonNull(limiter, "limiter"));
  }

  /** The settings of a data source under a budget. */
  public static final class Builder {
    private final Limiter limiter;
    private boolean abortOnLeaseLoss;

    private Builder(Limiter limiter) {
      this.limiter = limiter;
    }

    /**
     * Sets what happens to connections in use when the member loses its lease, or the limiter is
     * closed, so that their units may go to others.
     *
     * <p>By default their borrowers finish, and until they do the database may see that many
     * connections over the limit. With {@code true}, running queries are cancelled and the
     * connections aborted: their transactions fail and the limit holds. Idle connections close at
     * once either way. A connection that a drain has revoked already is not aborted: it closes when
     * its borrower is done.
     */
    public Builder abortOnLeaseLoss(boolean abort) {
      this.abortOnLeaseLoss = abort;
      return this;
    }

    /**
     * Starts a pool from a copy of {@code config}, which is left as it is.
     *
     * <p>A subclass keeps its overrides. One of {@link HikariConfig} is asked for the login if it
     * overrides the getters for that. One of {@link HikariDataSource} cannot be copied, so that
     * very object is put under the budget, started and returned.
     *
     * <p>A borrower waits up to {@code connectionTimeout}, and then gets an {@link
     * SQLTransientConnectionException} that says whether the budget was full, and who holds it, or
     * Redis was down. Unless {@code initializationFailTimeout} is negative, this method tries one
     * connection, and waits as a borrower would for its unit.
     *
     * @throws IllegalArgumentException if {@code minimumIdle} is above zero, if the configured
     *     {@code dataSource} is itself a HikariCP pool, if {@code config} is a subclass of {@code
     *     HikariDataSource} that has been started or closed, or if HikariCP rejects the
     *     configuration
     * @throws IllegalStateException if the limiter is closed
     * @throws com.zaxxer.hikari.pool.HikariPool.PoolInitializationException if the trial fails
     */
    public HikariDataSource pool(HikariConfig config) {
      return BudgetedPool.start(
          Objects.requireNonNull(config, "config"), limiter, abortOnLeaseLoss);
    }

    /**
     * Wraps a source that opens a new physical connection on every call. Each connection holds a
     * unit until it is closed. A caller that gets no unit within {@code maxWait} gets an {@link
     * SQLTransientConnectionException}.
     *
     * @throws IllegalArgumentException if {@code source} is a HikariCP pool, or {@code maxWait} is
     *     negative
     */
    public DataSource unpooled(DataSource source, Duration maxWait) {
      Objects.requireNonNull(source, "source");
      if (Objects.requireNonNull(maxWait, "maxWait").isNegative()) {
        throw new IllegalArgumentException("maxWait is " + maxWait + "; it must be zero or more");
      }
      return new UnpooledSource(source, limiter, maxWait, abortOnLeaseLoss);
    }
  }
}
