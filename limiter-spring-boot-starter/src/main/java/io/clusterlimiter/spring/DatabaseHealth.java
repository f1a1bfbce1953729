package io.clusterlimiter.spring;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.jdbc.internal.hikari.Probe;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.support.SimpleAutowireCandidateResolver;
import org.springframework.jdbc.CannotGetJdbcConnectionException;
import org.springframework.jdbc.datasource.SingleConnectionDataSource;
import org.springframework.jdbc.datasource.lookup.AbstractRoutingDataSource;
import org.springframework.util.StringUtils;

/**
 * Keeps Boot's {@code db} health component from waiting for a full budget, and from then calling
 * the database down. Boot still decides whether there is such a component, what parts it has and
 * how a connection is tested; this only changes how a budgeted pool is asked for one.
 *
 * @param <C> the type of a health contributor, which differs between Boot 3 and Boot 4
 */
abstract class DatabaseHealth<C> implements BeanPostProcessor {
  private final ConfigurableListableBeanFactory beans;
  private final Class<C> type;

  DatabaseHealth(ConfigurableListableBeanFactory beans, Class<C> type) {
    this.beans = beans;
    this.type = type;
  }

  /** Returns the parts of a composite by name, or null for an indicator. */
  abstract @Nullable Map<String, C> parts(C contributor);

  abstract C composite(Map<String, C> parts);

  /** Returns an indicator to stand in for Boot's. */
  abstract C indicator(C boots, Check check);

  @Override
  public Object postProcessAfterInitialization(Object bean, String beanName) {
    if (!beanName.equals("dbHealthContributor") || !type.isInstance(bean) || !isBoots(beanName)) {
      return bean;
    }
    C boots = type.cast(bean);
    // An indicator does not show its data source, so this follows the way that Boot chose them.
    Map<String, DataSource> sources =
        SimpleAutowireCandidateResolver.resolveAutowireCandidates(
            beans, DataSource.class, false, true);
    if (sources.size() > 1 && parts(boots) != null) {
      return adapt(boots, sources);
    }
    // Of several, all but one were routers that Boot was told to ignore.
    List<DataSource> checked =
        sources.values().stream()
            .filter(source -> sources.size() == 1 || !isRouter(source))
            .toList();
    return checked.size() == 1 ? adapt(boots, checked.get(0)) : bean;
  }

  private boolean isBoots(String beanName) {
    String maker =
        beans.containsBeanDefinition(beanName)
            ? beans.getBeanDefinition(beanName).getFactoryBeanName()
            : null;
    return maker != null && maker.startsWith("org.springframework.boot.");
  }

  private static boolean isRouter(DataSource source) {
    return DataSources.innermost(source) instanceof AbstractRoutingDataSource;
  }

  private C adapt(C boots, DataSource source) {
    if (DataSources.innermost(source) instanceof AbstractRoutingDataSource router) {
      Map<String, DataSource> targets = new LinkedHashMap<>();
      router
          .getResolvedDataSources()
          .forEach((key, target) -> targets.put(key == null ? "unnamed" : key.toString(), target));
      return adapt(boots, targets);
    }
    return parts(boots) == null && DataSources.limiterOf(source) != null
        ? indicator(boots, new Check(source))
        : boots;
  }

  private C adapt(C boots, Map<String, DataSource> sources) {
    Map<String, C> parts = parts(boots);
    if (parts == null) {
      return boots;
    }
    Map<String, C> adapted = new LinkedHashMap<>(parts);
    sources.forEach(
        (name, source) -> adapted.computeIfPresent(name, (same, part) -> adapt(part, source)));
    return adapted.equals(parts) ? boots : composite(adapted);
  }

  /** What an indicator reports, with Boot's code for the status. */
  record Result(String status, Map<String, Object> details) {}

  /** The check of one budgeted pool. */
  static final class Check {
    final DataSource source;

    private volatile Object product = "unknown";

    private Check(DataSource source) {
      this.source = source;
    }

    /** Runs Boot's own check on a connection, if one is to be had. */
    Result run(@Nullable String query, Function<DataSource, Result> boots) {
      // Looked up each time, since a scope may have made another pool.
      if (!(DataSources.innermost(source) instanceof HikariDataSource pool)) {
        return boots.apply(source);
      }
      try (Connection connection = Probe.borrow(pool)) {
        if (connection == null) {
          Map<String, Object> details = new LinkedHashMap<>();
          details.put("database", product);
          details.put("validationQuery", StringUtils.hasText(query) ? query : "isValid()");
          details.put("skipped", "no connection is free");
          return new Result("UP", details);
        }
        Result result = boots.apply(new SingleConnectionDataSource(connection, true));
        product = result.details().getOrDefault("database", product);
        return result;
      } catch (SQLException e) {
        throw new CannotGetJdbcConnectionException("Failed to obtain JDBC Connection", e);
      }
    }
  }
}
