package io.clusterlimiter.spring;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import java.lang.System.Logger.Level;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import javax.sql.DataSource;
import org.springframework.beans.factory.SmartInitializingSingleton;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.config.DestructionAwareBeanPostProcessor;
import org.springframework.core.Ordered;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.util.ClassUtils;

/**
 * Replaces each pool that a {@code data-source} setting names with one under that limiter. By then
 * Boot has configured the pool and nothing has borrowed from it.
 */
final class BudgetPostProcessor
    implements DestructionAwareBeanPostProcessor, SmartInitializingSingleton, Ordered {
  private static final System.Logger LOG = System.getLogger(BudgetPostProcessor.class.getName());

  private final ConfigurableListableBeanFactory beans;
  private final Settings settings;
  private final Map<String, String> keysByBean = new HashMap<>();
  private final Map<String, Runnable> closersByBean = new ConcurrentHashMap<>();

  BudgetPostProcessor(ConfigurableListableBeanFactory beans, ConfigurableEnvironment environment) {
    this.beans = beans;
    this.settings = new Settings(environment);
    for (String key : settings.limiterKeys()) {
      if (settings.mentions(key, "data-source") && !setting(key).isSet()) {
        LOG.log(Level.WARNING, key + ": data-source is empty, so no pool is under this limiter");
      }
      for (String name : setting(key).list()) {
        String rival = keysByBean.put(find(name, setting(key)), key);
        if (rival != null) {
          throw setting(key).error("names a pool that is already under the limiter " + rival);
        }
      }
    }
  }

  private Setting setting(String key) {
    return settings.get(key, "data-source");
  }

  private String find(String name, Setting setting) {
    List<String> known = List.of(beans.getBeanNamesForType(DataSource.class, false, false));
    return known.contains(name)
        ? name
        : Spelling.match(name, known)
            .orElseThrow(
                () ->
                    setting.mustBe(
                        "the name of a DataSource bean ("
                            + (known.isEmpty() ? "there are none" : String.join(", ", known))
                            + ")"));
  }

  /** Before anything that wraps data sources, such as tracing, hides the pool. */
  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String beanName) {
    String key = keysByBean.get(beanName);
    if (key == null) {
      return bean;
    }
    if (!ClassUtils.isPresent("com.zaxxer.hikari.HikariDataSource", getClass().getClassLoader())) {
      throw setting(key).error("needs HikariCP, which is not on the classpath");
    }
    return new Hikari().replace(bean, beanName, key);
  }

  @Override
  public void afterSingletonsInstantiated() {
    keysByBean.forEach(
        (beanName, key) -> {
          beans.getBean(beanName);
          if (!closersByBean.containsKey(beanName)) {
            throw setting(key)
                .error(
                    "names a bean that was made before post-processors could run, so it is under"
                        + " no budget. Build it with ConnectionBudget.pool instead.");
          }
        });
  }

  /** Spring closes the bean that it made, not the one that replaced it. */
  @Override
  public void postProcessBeforeDestruction(Object bean, String beanName) {
    Runnable closer = closersByBean.remove(beanName);
    if (closer != null) {
      closer.run();
    }
  }

  @Override
  public boolean requiresDestruction(Object bean) {
    return bean instanceof DataSource;
  }

  /** A class of its own, so that HikariCP is loaded only if a budget is asked for. */
  private final class Hikari {
    Object replace(Object bean, String beanName, String key) {
      Setting setting = setting(key);
      if (!(bean instanceof HikariDataSource original)) {
        throw setting.error(
            "names a " + bean.getClass().getName() + "; only a HikariDataSource can be budgeted");
      }
      if (original.getHikariPoolMXBean() != null) {
        original.close();
        throw setting.error(
            "names a pool that has already started, outside the budget. Create it with"
                + " DataSourceBuilder or new HikariDataSource(), not from a HikariConfig.");
      }
      HikariConfig config = new HikariConfig();
      long defaultTimeout = config.getInitializationFailTimeout();
      original.copyStateTo(config);
      if (config.getInitializationFailTimeout() == defaultTimeout) {
        // Boot's pool connects on first use. Start-up should need no database and no free unit.
        config.setInitializationFailTimeout(-1);
      }

      String limiterBean = LimiterRegistrar.beanName(key);
      ConnectionBudget.Builder budget =
          ConnectionBudget.builder(beans.getBean(limiterBean, Limiter.class))
              .abortOnLeaseLoss(settings.limiter(key).abortOnLeaseLoss());
      HikariDataSource pool;
      try {
        pool = budget.pool(config);
      } catch (IllegalArgumentException e) {
        throw setting.error("names a pool whose settings do not fit: " + e.getMessage());
      }
      // The pool then closes first, and its units go back at once rather than with the lease.
      beans.registerDependentBean(limiterBean, beanName);
      closersByBean.put(beanName, pool::close);
      return pool;
    }
  }
}
