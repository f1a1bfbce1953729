package io.clusterlimiter.spring;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.hikari.BudgetedPool;
import java.lang.reflect.Method;
import java.util.List;
import java.util.Locale;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;
import org.springframework.aop.framework.Advised;
import org.springframework.jdbc.datasource.DelegatingDataSource;
import org.springframework.jdbc.datasource.lookup.AbstractRoutingDataSource;
import org.springframework.util.ClassUtils;

/** Looks inside an application's data sources, without connecting. */
final class DataSources {
  private DataSources() {}

  /** Returns what is behind any proxies and wrappers: a pool, a router or a driver's own. */
  static DataSource innermost(DataSource source) {
    return innermost(source, true);
  }

  /** The same, but stops at a proxy that would have its target made, as a scope's does. */
  static DataSource innermostMade(DataSource source) {
    return innermost(source, false);
  }

  @SuppressWarnings("ReferenceEquality")
  private static DataSource innermost(DataSource source, boolean make) {
    Object inner = null;
    try {
      if (source instanceof Advised proxy) {
        inner =
            make || proxy.getTargetSource().isStatic() ? proxy.getTargetSource().getTarget() : null;
      } else if (Libraries.SPRING_JDBC && source instanceof DelegatingDataSource wrapper) {
        inner = wrapper.getTargetDataSource();
      } else if (Libraries.SPRING_JDBC && source instanceof AbstractRoutingDataSource) {
        return source;
      } else if (Libraries.SPRING_JDBC && source.isWrapperFor(AbstractRoutingDataSource.class)) {
        inner = source.unwrap(AbstractRoutingDataSource.class);
      } else if (Libraries.HIKARI && source.isWrapperFor(HikariDataSource.class)) {
        inner = source.unwrap(HikariDataSource.class);
      }
    } catch (Exception opaque) {
      // Such as a proxy whose scope is not active.
      return source;
    }
    return inner instanceof DataSource next && next != source ? innermost(next, make) : source;
  }

  /** Returns the limiter of the pool that is, or is behind, this source. */
  static @Nullable Limiter limiterOf(DataSource source) {
    return Libraries.HIKARI && innermost(source) instanceof HikariDataSource pool
        ? BudgetedPool.limiterOf(pool)
        : null;
  }

  /** Returns the {@linkplain #database(String) database} of a source that shows its URL. */
  static @Nullable String database(DataSource source) {
    try {
      return url(source) instanceof String url ? database(url) : null;
    } catch (ReflectiveOperationException | RuntimeException willNotSay) {
      // A test's mock, say. A line in the log is no reason for start-up to fail.
      return null;
    }
  }

  private static @Nullable Object url(DataSource source) throws ReflectiveOperationException {
    if (Libraries.HIKARI && source instanceof HikariDataSource pool) {
      return pool.getDataSource() != null
          ? url(innermostMade(pool.getDataSource()))
          : pool.getDataSourceProperties().getOrDefault("url", pool.getJdbcUrl());
    }
    // Other pools and the drivers have no interface in common, only a habit.
    for (String name : List.of("getUrl", "getURL", "getJdbcUrl")) {
      Method getter = ClassUtils.getMethodIfAvailable(source.getClass(), name, new Class<?>[0]);
      if (getter != null) {
        return getter.invoke(source);
      }
    }
    return null;
  }

  /**
   * Returns what two URLs of one database share: no login, parameters or default port. It is for
   * comparing and never for showing, since some driver may keep a password in what is left.
   */
  static String database(String url) {
    return url.strip()
        .toLowerCase(Locale.ROOT)
        .replaceFirst("(?s)[?;].*", "")
        .replaceFirst("(//|thin:).*@", "$1")
        .replaceAll(":(5432|3306)\\b", "");
  }
}
