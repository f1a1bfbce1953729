package io.clusterlimiter.jdbc;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.pool.HikariPool.PoolInitializationException;
import com.zaxxer.hikari.util.DriverDataSource;
import com.zaxxer.hikari.util.PropertyElf;
import javax.naming.InitialContext;
import javax.naming.NamingException;
import javax.sql.DataSource;

/** Reads a user's {@link HikariConfig} for a pool under a budget. */
final class PoolSettings {
  private PoolSettings() {}

  /** Returns a validated copy that keeps no connection open for its own sake. */
  static HikariConfig copyOf(HikariConfig config) {
    HikariConfig copy = new HikariConfig();
    config.copyStateTo(copy);
    checkMinimumIdle(copy.getMinimumIdle());
    // Left unset, it would mean as many as maximumPoolSize.
    copy.setMinimumIdle(0);
    copy.validate();
    return copy;
  }

  static void checkMinimumIdle(int minimumIdle) {
    if (minimumIdle > 0) {
      throw new IllegalArgumentException(
          "minimumIdle is "
              + minimumIdle
              + "; under a connection budget it must be 0 or unset, because a pool that reopens"
              + " idle connections takes them from pools that need them. Connections stay open"
              + " for idleTimeout while nobody else waits.");
    }
  }

  /** Returns what HikariCP would connect through, by its own order of precedence. */
  @SuppressWarnings("BanJNDI") // The name is the user's own dataSourceJNDI setting.
  static DataSource driverOf(HikariConfig config) {
    if (config.getDataSource() != null) {
      return config.getDataSource();
    }
    if (config.getDataSourceClassName() != null) {
      DataSource source = instantiate(config.getDataSourceClassName());
      PropertyElf.setTargetFromProperties(source, config.getDataSourceProperties());
      return source;
    }
    if (config.getJdbcUrl() != null) {
      return new DriverDataSource(
          config.getJdbcUrl(),
          config.getDriverClassName(),
          config.getDataSourceProperties(),
          config.getUsername(),
          config.getPassword());
    }
    try {
      return InitialContext.doLookup(config.getDataSourceJNDI());
    } catch (NamingException e) {
      throw new PoolInitializationException(e);
    }
  }

  /** HikariCP's helper for this has a different signature in each major version. */
  private static DataSource instantiate(String className) {
    try {
      return load(className).asSubclass(DataSource.class).getConstructor().newInstance();
    } catch (ReflectiveOperationException | ClassCastException e) {
      throw new IllegalArgumentException(
          "dataSourceClassName is "
              + className
              + "; it must name a public DataSource class with a constructor of no arguments",
          e);
    }
  }

  private static Class<?> load(String className) throws ClassNotFoundException {
    try {
      return Class.forName(className, true, Thread.currentThread().getContextClassLoader());
    } catch (ClassNotFoundException e) {
      return Class.forName(className, true, HikariConfig.class.getClassLoader());
    }
  }
}
