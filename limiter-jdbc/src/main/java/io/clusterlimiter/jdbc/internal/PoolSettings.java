package io.clusterlimiter.jdbc.internal;

import static io.clusterlimiter.jdbc.internal.Log.LOG;
import static java.lang.System.Logger.Level.WARNING;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool.PoolInitializationException;
import com.zaxxer.hikari.util.Credentials;
import com.zaxxer.hikari.util.DriverDataSource;
import com.zaxxer.hikari.util.PropertyElf;
import java.lang.reflect.Constructor;
import java.util.stream.Stream;
import javax.naming.InitialContext;
import javax.naming.NamingException;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/** Reads a user's {@link HikariConfig} for a pool under a budget. */
final class PoolSettings {
  private PoolSettings() {}

  /** Copies a configuration, and changes it only if it is of a class that validates itself. */
  static void copy(HikariConfig config, HikariConfig copy) {
    if (overrides(config, "validate")) {
      fit(config);
      config.validate();
    }
    config.copyStateTo(copy);
    String className = copy.getDataSourceClassName();
    if (copy.getDataSource() == null && className != null && !className.isBlank()) {
      var unused = constructorOf(className.strip());
    }
  }

  /**
   * Has a pool keep no connection open for its own sake, and refuses what a budget cannot count.
   */
  static void fit(HikariConfig config) {
    checkMinimumIdle(config.getMinimumIdle());
    // Left unset, it would mean as many as maximumPoolSize.
    config.setMinimumIdle(0);
    if (config.getDataSource() != null) {
      PermitSource.checkIsNoPool(config.getDataSource());
    }
  }

  /** The setter of a user's own pool cannot be made to refuse, so its work is undone. */
  static void undoMinimumIdle(HikariConfig config) {
    try {
      checkMinimumIdle(config.getMinimumIdle());
    } catch (IllegalArgumentException e) {
      LOG.log(WARNING, config.getPoolName() + ": " + e.getMessage() + " It is now 0 again.");
      config.setMinimumIdle(0);
    }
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

  static boolean isUsersSubclass(HikariDataSource source) {
    return source.getClass() != HikariDataSource.class && !(source instanceof CopiedPool);
  }

  /** Returns whether the class of {@code config} supplies a login, to HikariCP 6 or later. */
  static boolean suppliesCredentials(HikariConfig config) {
    return Stream.of("getCredentials", "getUsername", "getPassword")
            .anyMatch(getter -> overrides(config, getter))
        && declarer(HikariConfig.class, "getCredentials") != null;
  }

  /** Returns a copy's login, with whatever part of it the class of its origin supplies afresh. */
  static Credentials login(@Nullable HikariConfig origin, Credentials copied) {
    if (origin == null) {
      return copied;
    }
    return overrides(origin, "getCredentials")
        ? origin.getCredentials()
        : Credentials.of(
            username(origin, copied.getUsername()), password(origin, copied.getPassword()));
  }

  static String username(HikariConfig origin, String copied) {
    if (overrides(origin, "getCredentials")) {
      return origin.getCredentials().getUsername();
    }
    return overrides(origin, "getUsername") ? origin.getUsername() : copied;
  }

  static String password(HikariConfig origin, String copied) {
    if (overrides(origin, "getCredentials")) {
      return origin.getCredentials().getPassword();
    }
    return overrides(origin, "getPassword") ? origin.getPassword() : copied;
  }

  private static boolean overrides(HikariConfig config, String method) {
    return !(config instanceof HikariDataSource)
        && declarer(HikariConfig.class, method) != null
        && declarer(config.getClass(), method) != HikariConfig.class;
  }

  private static @Nullable Class<?> declarer(Class<?> type, String method) {
    try {
      return type.getMethod(method).getDeclaringClass();
    } catch (NoSuchMethodException e) {
      return null;
    }
  }

  /** Returns what HikariCP would connect through, by its own order of precedence. */
  @SuppressWarnings("BanJNDI") // The name is the user's own dataSourceJNDI setting.
  static DataSource driverOf(HikariConfig config) {
    try {
      if (config.getDataSource() != null) {
        return config.getDataSource();
      }
      if (config.getDataSourceClassName() != null) {
        DataSource source = constructorOf(config.getDataSourceClassName()).newInstance();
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
      return InitialContext.doLookup(config.getDataSourceJNDI());
    } catch (NamingException | ReflectiveOperationException e) {
      throw new PoolInitializationException(e);
    }
  }

  private static Constructor<? extends DataSource> constructorOf(String className) {
    try {
      return load(className).asSubclass(DataSource.class).getConstructor();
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
