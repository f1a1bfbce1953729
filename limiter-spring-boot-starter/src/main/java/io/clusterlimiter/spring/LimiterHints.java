package io.clusterlimiter.spring;

import java.sql.Connection;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.springframework.aot.hint.MemberCategory;
import org.springframework.aot.hint.RuntimeHints;
import org.springframework.aot.hint.RuntimeHintsRegistrar;
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;

/**
 * Tells a native image what the library reads by reflection or as a resource. The proxies for a
 * pool's statements are not here, since their interfaces are those of the application's driver.
 */
final class LimiterHints implements RuntimeHintsRegistrar {
  private static final List<String> LOOKED_INTO =
      List.of(
          LimiterProperties.class.getName(),
          "io.lettuce.core.RedisClient",
          "io.lettuce.core.cluster.RedisClusterClient",
          "com.zaxxer.hikari.HikariConfig",
          "com.zaxxer.hikari.HikariDataSource",
          "com.zaxxer.hikari.pool.HikariPool",
          "com.zaxxer.hikari.pool.PoolBase",
          "com.zaxxer.hikari.pool.PoolBase$IMetricsTrackerDelegate",
          "com.zaxxer.hikari.pool.PoolEntry");

  @Override
  public void registerHints(RuntimeHints hints, @Nullable ClassLoader loader) {
    hints.resources().registerPattern("io/clusterlimiter/redis/internal/lease/*.lua");
    hints.proxies().registerJdkProxy(Connection.class);
    for (String name : LOOKED_INTO) {
      if (ClassUtils.isPresent(name, loader)) {
        Class<?> type = ClassUtils.resolveClassName(name, loader);
        hints
            .reflection()
            .registerType(
                type, MemberCategory.INVOKE_DECLARED_METHODS, MemberCategory.INVOKE_PUBLIC_METHODS);
        // One by one, because Spring 7 renamed the category for fields.
        ReflectionUtils.doWithLocalFields(type, hints.reflection()::registerField);
      }
    }
  }
}
