package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool;
import java.util.concurrent.locks.LockSupport;

/** Undoes the start of a pool that came before its budget, as HikariCP's constructor makes it. */
final class EarlyStart {
  private static final long STEP = MILLISECONDS.toNanos(10);

  private EarlyStart() {}

  /**
   * Closes the pool's connections, once its borrowers have returned them.
   *
   * @throws IllegalArgumentException if they have not within {@code connectionTimeout}
   */
  static void end(HikariDataSource source) {
    HikariPool pool = (HikariPool) source.getHikariPoolMXBean();
    long patience = MILLISECONDS.toNanos(source.getConnectionTimeout());
    long start = System.nanoTime();
    while (pool.getThreadsAwaitingConnection() > 0 || pool.getActiveConnections() > 0) {
      if (System.nanoTime() - start > patience || Thread.currentThread().isInterrupted()) {
        throw new IllegalArgumentException(
            ("%s started outside the budget, and still has %d in use after %d ms. Close what is"
                    + " borrowed before the pool is put under the budget.")
                .formatted(
                    source.getPoolName(),
                    pool.getActiveConnections(),
                    source.getConnectionTimeout()));
      }
      LockSupport.parkNanos(STEP);
    }
    BudgetedPool.shutDown(pool);
    // Starting has made an unset floor the maximum, and nothing tells that from one that was set.
    if (source.getMinimumIdle() == source.getMaximumPoolSize()) {
      source.setMinimumIdle(0);
    }
  }
}
