package io.clusterlimiter.spring;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.BudgetedPool;
import java.lang.System.Logger.Level;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import javax.sql.DataSource;
import org.springframework.aop.framework.AopProxyUtils;
import org.springframework.aop.scope.ScopedObject;
import org.springframework.aop.scope.ScopedProxyUtils;
import org.springframework.aop.support.AopUtils;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.beans.factory.FactoryBean;
import org.springframework.beans.factory.SmartInitializingSingleton;
import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.core.Ordered;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.util.ClassUtils;

/**
 * Puts a budget inside each pool that a {@code data-source} setting names. The bean stays the
 * object that the application made, so Spring refreshes, re-creates and closes it as it would any
 * other.
 */
final class BudgetPostProcessor
    implements BeanPostProcessor, SmartInitializingSingleton, DisposableBean, Ordered {
  private static final System.Logger LOG = System.getLogger(BudgetPostProcessor.class.getName());

  private final ConfigurableListableBeanFactory beans;
  private final Settings settings;
  private final Map<String, String> keysByBean = new HashMap<>();
  private final Set<String> budgeted = ConcurrentHashMap.newKeySet();
  private final Set<DataSource> pools =
      Collections.synchronizedSet(Collections.newSetFromMap(new WeakHashMap<>()));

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
    List<String> known =
        Arrays.stream(beans.getBeanNamesForType(DataSource.class, true, false))
            .map(BudgetPostProcessor::declaredName)
            .distinct()
            .toList();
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

  /**
   * A pool in a scope such as {@code @RefreshScope} is made under another name than its proxy's.
   */
  private static String declaredName(String beanName) {
    return ScopedProxyUtils.isScopedTarget(beanName)
        ? ScopedProxyUtils.getOriginalBeanName(beanName)
        : beanName;
  }

  /** Before anything that wraps data sources, such as tracing, hides the pool. */
  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }

  /** The pool's own init methods may borrow from it. */
  @Override
  public Object postProcessBeforeInitialization(Object bean, String beanName) {
    budget(bean, beanName);
    return bean;
  }

  /** They may also change its settings, and the product of a factory bean comes only here. */
  @Override
  public Object postProcessAfterInitialization(Object bean, String beanName) {
    budget(bean, beanName);
    return bean;
  }

  private void budget(Object bean, String beanName) {
    String key = keysByBean.get(declaredName(beanName));
    if (key == null || bean instanceof FactoryBean || bean instanceof ScopedObject) {
      return;
    }
    if (!ClassUtils.isPresent("com.zaxxer.hikari.HikariDataSource", getClass().getClassLoader())) {
      throw setting(key).error("needs HikariCP, which is not on the classpath");
    }
    new Hikari().budget(bean, key);
    // The pool then closes first, and its units go back at once rather than with the lease.
    beans.registerDependentBean(LimiterRegistrar.beanName(key), beanName);
    budgeted.add(beanName);
  }

  @Override
  public void afterSingletonsInstantiated() {
    keysByBean.forEach(
        (beanName, key) -> {
          // A pool in any other scope is made when it is needed, and always post-processed.
          if (beans.isSingleton(beanName)
              && !(beans.getBean(beanName) instanceof ScopedObject)
              && !budgeted.contains(beanName)) {
            throw setting(key)
                .error(
                    "names a bean that was made before post-processors could run, so it is under"
                        + " no budget. Build it with ConnectionBudget.pool instead.");
          }
        });
  }

  /**
   * Spring closes neither a prototype nor a bean with no destroy method, and their idle connections
   * would keep the limiter open. This runs after the application's beans are gone.
   */
  @Override
  public void destroy() {
    for (Object pool : pools.toArray()) {
      new Hikari().dropConnections(pool);
    }
  }

  /** A class of its own, so that HikariCP is loaded only if a budget is asked for. */
  private final class Hikari {
    void budget(Object bean, String key) {
      Object target = AopProxyUtils.getSingletonTarget(bean);
      if (target != null) {
        budget(target, key);
        return;
      }
      // A proxy that finds its target anew for each call only looks like a pool.
      if (!(bean instanceof HikariDataSource pool) || AopUtils.isAopProxy(bean)) {
        throw setting(key)
            .error(
                "names a "
                    + bean.getClass().getName()
                    + "; only a HikariDataSource can be budgeted");
      }
      Limiter limiter = beans.getBean(LimiterRegistrar.beanName(key), Limiter.class);
      try {
        BudgetedPool.adopt(pool, limiter, settings.limiter(key).abortOnLeaseLoss());
      } catch (IllegalArgumentException e) {
        // Spring does not close a bean that it failed to make.
        pool.close();
        throw setting(key).error("names a pool that does not fit: " + e.getMessage());
      }
      pools.add(pool);
    }

    void dropConnections(Object bean) {
      if (bean instanceof HikariDataSource pool && pool.isRunning()) {
        pool.getHikariPoolMXBean().softEvictConnections();
      }
    }
  }
}
