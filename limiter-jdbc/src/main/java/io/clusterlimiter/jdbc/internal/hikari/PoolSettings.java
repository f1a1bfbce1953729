package io.clusterlimiter.jdbc.internal.hikari;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.pool.HikariPool.PoolInitializationException;
import com.zaxxer.hikari.util.Credentials;
import com.zaxxer.hikari.util.DriverDataSource;
import com.zaxxer.hikari.util.PropertyElf;
import io.clusterlimiter.jdbc.internal.budget.BudgetedSource;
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

  /** Refuses what a budget cannot count, and gives a pool no floor that was not asked for. */
  static void fit(HikariConfig config) {
    // Left unset, it would mean as many as maximumPoolSize.
    config.setMinimumIdle(Math.max(0, config.getMinimumIdle()));
    if (config.getDataSource() != null) {
      BudgetedSource.checkIsNoPool(config.getDataSource());
    }
  }

  /**
   * Sets minimumIdle to 0, and returns what it was. HikariCP's constructor then closes its trial
   * connection and opens no other before the budget is in place.
   */
  static int suspendFloor(HikariConfig config) {
    int floor = config.getMinimumIdle();
    config.setMinimumIdle(0);
    return floor;
  }

  /** Lets the setters work again on a pool that has started: a copy is never sealed. */
  static void unseal(HikariConfig config) {
    config.copyStateTo(config);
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
