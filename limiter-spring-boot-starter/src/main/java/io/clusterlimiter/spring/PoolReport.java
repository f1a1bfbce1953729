package io.clusterlimiter.spring;

import static java.util.stream.Collectors.joining;

import io.clusterlimiter.Limiter;
import java.lang.System.Logger.Level;
import java.util.Collections;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import javax.sql.DataSource;
import org.springframework.aop.framework.Advised;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.core.env.Environment;
import org.springframework.jdbc.datasource.lookup.AbstractRoutingDataSource;
import org.springframework.jdbc.support.JdbcAccessor;

/**
 * Logs which pools are under a budget, and warns of other ways to the same database, which the
 * budget does not count. It names beans and settings, and never a URL, which may hold a password.
 */
final class PoolReport {
  private static final System.Logger LOG = System.getLogger(PoolReport.class.getName());

  private final ConfigurableListableBeanFactory beans;
  private final Environment environment;

  /** The data sources and JDBC templates that have been made, by bean name. */
  private final Map<String, Object> made = new ConcurrentHashMap<>();

  private final Set<String> warned = ConcurrentHashMap.newKeySet();
  private volatile boolean printed;

  /** A pool under a budget. */
  private record Budgeted(String bean, String limiter) {}

  PoolReport(ConfigurableListableBeanFactory beans, Environment environment) {
    this.beans = beans;
    this.environment = environment;
  }

  /** Takes note of a bean. One that is lazy or scoped may come long after start-up. */
  void add(String name, Object bean) {
    boolean connects =
        bean instanceof DataSource || (Libraries.SPRING_JDBC && bean instanceof JdbcAccessor);
    if (connects && made.putIfAbsent(name, bean) == null && printed) {
      warn(sources());
    }
  }

  /** Ends start-up. The pools that settings name, with their limiters, need not exist yet. */
  void print(Map<String, String> named) {
    printed = true;
    Map<String, DataSource> sources = sources();
    Map<String, String> limiters = new TreeMap<>(named);
    sources.forEach(
        (name, source) -> {
          Limiter limiter = DataSources.limiterOf(source);
          // A wrapper of a named pool is not another pool.
          if (limiter != null && named.keySet().stream().noneMatch(bean -> is(bean, source))) {
            limiters.put(name, limiter.name());
          }
        });
    if (!limiters.isEmpty()) {
      LOG.log(
          Level.INFO,
          limiters.entrySet().stream()
              .map(pool -> pool.getKey() + " is under the limiter " + pool.getValue())
              .collect(joining(", ", "Connection budget: ", "")));
    }
    warn(sources);
  }

  @SuppressWarnings("ReferenceEquality")
  private boolean is(String bean, DataSource source) {
    return made.get(bean) instanceof DataSource known && DataSources.innermostMade(known) == source;
  }

  /** Returns each source of connections once, under the most direct name that it has. */
  private Map<String, DataSource> sources() {
    Map<String, DataSource> direct = new LinkedHashMap<>();
    Map<String, DataSource> indirect = new LinkedHashMap<>();
    new TreeMap<>(made)
        .forEach(
            (name, bean) -> {
              if (bean instanceof DataSource source) {
                collect(name, source, direct, indirect);
              } else {
                DataSource used = ((JdbcAccessor) bean).getDataSource();
                if (used != null) {
                  collect("the data source of " + name, used, indirect, indirect);
                }
              }
            });
    indirect.forEach(direct::putIfAbsent);
    Set<DataSource> seen = Collections.newSetFromMap(new IdentityHashMap<>());
    direct.values().removeIf(source -> !seen.add(source));
    return direct;
  }

  @SuppressWarnings("ReferenceEquality")
  private static void collect(
      String name,
      DataSource source,
      Map<String, DataSource> direct,
      Map<String, DataSource> indirect) {
    DataSource inner = DataSources.innermostMade(source);
    if (Libraries.SPRING_JDBC && inner instanceof AbstractRoutingDataSource router) {
      targets(router)
          .forEach((key, target) -> collect(name + "[" + key + "]", target, indirect, indirect));
    } else if (!(inner instanceof Advised)) {
      (inner == source ? direct : indirect).put(name, inner);
    }
  }

  private static Map<Object, DataSource> targets(AbstractRoutingDataSource router) {
    try {
      Map<Object, DataSource> targets = new LinkedHashMap<>(router.getResolvedDataSources());
      DataSource fallback = router.getResolvedDefaultDataSource();
      if (fallback != null && !targets.containsValue(fallback)) {
        targets.put("default", fallback);
      }
      return targets;
    } catch (IllegalStateException resolvesThemItself) {
      return Map.of();
    }
  }

  private void warn(Map<String, DataSource> sources) {
    Map<String, Budgeted> byDatabase = new HashMap<>();
    Map<String, String> outside = new LinkedHashMap<>();
    sources.forEach(
        (name, source) -> {
          String database = DataSources.database(source);
          Limiter limiter = DataSources.limiterOf(source);
          if (database != null && limiter != null) {
            byDatabase.putIfAbsent(database, new Budgeted(name, limiter.name()));
          } else if (database != null) {
            outside.put(name, database);
          }
        });
    outside.forEach(
        (name, database) -> {
          if (byDatabase.containsKey(database)) {
            warn(
                name,
                byDatabase.get(database),
                "To count them, make it a HikariCP bean and add it to data-source.");
          }
        });
    for (String tool : List.of("flyway", "liquibase")) {
      if (!byDatabase.isEmpty() && beans.containsBeanDefinition(tool)) {
        warnOfMigrations("spring." + tool, byDatabase);
      }
    }
  }

  /** Boot gives a migration tool connections of its own if it has a URL or a user of its own. */
  private void warnOfMigrations(String prefix, Map<String, Budgeted> byDatabase) {
    String setting = environment.containsProperty(prefix + ".url") ? ".url" : ".user";
    String url =
        environment.getProperty(
            setting.equals(".url") ? prefix + setting : "spring.datasource.url");
    Budgeted pool = url == null ? null : byDatabase.get(DataSources.database(url));
    if (pool != null && environment.containsProperty(prefix + setting)) {
      warn(prefix + setting, pool, "Remove the setting, or leave room for migrations.");
    }
  }

  private void warn(String what, Budgeted pool, String advice) {
    if (warned.add(what)) {
      LOG.log(
          Level.WARNING,
          "%s: %s reaches the same database as %s, but its connections are outside the budget. %s"
              .formatted(pool.limiter(), what, pool.bean(), advice));
    }
  }
}
