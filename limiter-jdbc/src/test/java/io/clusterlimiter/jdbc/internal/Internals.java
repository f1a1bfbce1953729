package io.clusterlimiter.jdbc.internal;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;

/** What the tests of the public package need from this one. */
public final class Internals {
  public static final long QUIET = Holdings.QUIET;

  private Internals() {}

  /** Starts the pool that an application on the module path gets. */
  public static HikariDataSource wrappedPool(HikariConfig config, Limiter limiter, boolean abort) {
    return WrappedPool.start(config, limiter, abort);
  }
}
