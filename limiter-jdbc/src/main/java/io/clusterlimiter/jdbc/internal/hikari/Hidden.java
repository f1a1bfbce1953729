package io.clusterlimiter.jdbc.internal.hikari;

import com.zaxxer.hikari.HikariDataSource;
import java.lang.reflect.AccessibleObject;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.Arrays;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Every member of HikariCP that the budget uses and that is not public. HikariCP offers no way to
 * hear of a loan in a pool that somebody else has made. None is used in an ordinary borrow.
 */
@SuppressWarnings("ImmutableEnumChecker") // The member is made accessible once, at the start.
enum Hidden {
  SEAL("HikariConfig", "seal", 0),
  POOL("HikariDataSource", "pool"),
  FAST_PATH("HikariDataSource", "fastPathPool"),
  DRIVER("pool.PoolBase", "dataSource"),
  METRICS("pool.PoolBase", "metricsTracker"),
  RECORD_TIMEOUT("pool.PoolBase$IMetricsTrackerDelegate", "recordBorrowTimeoutStats", 1),
  BAG("pool.HikariPool", "connectionBag"),
  LEAK_DETECTOR("pool.HikariPool", "leakTaskFactory"),
  CLOSER("pool.HikariPool", "closeConnectionExecutor"),
  CREATE_ENTRY("pool.HikariPool", "createPoolEntry", 0),
  CLOSE_ENTRY("pool.HikariPool", "closeConnection", 2),
  CREATE_TIMEOUT("pool.HikariPool", "createTimeoutException", 1),
  CONNECTION("pool.PoolEntry", "connection"),
  STATEMENTS("pool.PoolEntry", "openStatements"),
  MARK_EVICTED("pool.PoolEntry", "markEvicted", 0);

  private final String fullName;
  private final @Nullable AccessibleObject member;

  /** A field. */
  Hidden(String owner, String name) {
    this(owner, name, -1);
  }

  /** A method. */
  Hidden(String owner, String name, int parameters) {
    this.fullName = owner + "." + name;
    this.member = find("com.zaxxer.hikari." + owner, name, parameters);
  }

  private static @Nullable AccessibleObject find(String owner, String name, int parameters) {
    try {
      Class<?> type = Class.forName(owner, false, HikariDataSource.class.getClassLoader());
      AccessibleObject found =
          parameters < 0
              ? type.getDeclaredField(name)
              : Arrays.stream(type.getDeclaredMethods())
                  .filter(m -> m.getName().equals(name) && m.getParameterCount() == parameters)
                  .findFirst()
                  .orElseThrow(NoSuchMethodException::new);
      return found.trySetAccessible() ? found : null;
    } catch (ReflectiveOperationException | LinkageError e) {
      return null;
    }
  }

  /** Returns why the members cannot be used, or null if they all can. */
  static @Nullable String obstacle() {
    for (Hidden hidden : values()) {
      if (hidden.member == null) {
        return "HikariCP's "
            + hidden.fullName
            + " is out of reach. Use HikariCP 5.1 to 7.1, and on the module path pass --add-opens"
            + " com.zaxxer.hikari/com.zaxxer.hikari=io.clusterlimiter.jdbc --add-opens"
            + " com.zaxxer.hikari/com.zaxxer.hikari.pool=io.clusterlimiter.jdbc";
      }
    }
    return null;
  }

  /** Returns the value of a field that is never null. */
  Object get(Object owner) {
    return Objects.requireNonNull(getOrNull(owner), fullName);
  }

  @Nullable Object getOrNull(Object owner) {
    try {
      return ((Field) Objects.requireNonNull(member)).get(owner);
    } catch (IllegalAccessException e) {
      throw new IllegalStateException(fullName + " cannot be read", e);
    }
  }

  void set(Object owner, @Nullable Object value) {
    try {
      ((Field) Objects.requireNonNull(member)).set(owner, value);
    } catch (IllegalAccessException e) {
      throw new IllegalStateException(fullName + " cannot be set", e);
    }
  }

  @Nullable Object call(Object owner, Object... arguments) {
    try {
      return ((Method) Objects.requireNonNull(member)).invoke(owner, arguments);
    } catch (IllegalAccessException e) {
      throw new IllegalStateException(fullName + " cannot be called", e);
    } catch (InvocationTargetException e) {
      throw Hidden.<RuntimeException>rethrow(e.getTargetException());
    }
  }

  /** Throws a checked exception through a method of HikariCP's that does not declare it. */
  @SuppressWarnings({"unchecked", "TypeParameterUnusedInFormals"})
  static <T extends Throwable> T rethrow(Throwable failure) throws T {
    throw (T) failure;
  }
}
