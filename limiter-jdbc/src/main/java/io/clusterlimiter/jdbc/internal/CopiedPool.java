package io.clusterlimiter.jdbc.internal;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.util.Credentials;
import org.jspecify.annotations.Nullable;

/**
 * The data source that is made for a user who has given only a configuration. It is public so that
 * frameworks can call its getters by reflection.
 */
public final class CopiedPool extends HikariDataSource {
  /** Null in a pool that was derived from one of these, and is under no budget. */
  private final @Nullable HikariConfig origin;

  /** For Spring's {@code DataSourceBuilder.derivedFrom}, which makes another of the same class. */
  public CopiedPool() {
    this.origin = null;
  }

  private CopiedPool(HikariConfig origin) {
    this.origin = origin;
  }

  static CopiedPool of(HikariConfig config) {
    CopiedPool pool = new CopiedPool(config);
    PoolSettings.copy(config, pool);
    return pool;
  }

  @Override
  public void setMinimumIdle(int minimumIdle) {
    if (origin != null) {
      PoolSettings.checkMinimumIdle(minimumIdle);
    }
    super.setMinimumIdle(minimumIdle);
  }

  @Override
  public Credentials getCredentials() {
    return origin == null
        ? super.getCredentials()
        : PoolSettings.login(origin, super.getCredentials());
  }

  @Override
  public String getUsername() {
    return getCredentials().getUsername();
  }

  @Override
  public String getPassword() {
    return getCredentials().getPassword();
  }
}
