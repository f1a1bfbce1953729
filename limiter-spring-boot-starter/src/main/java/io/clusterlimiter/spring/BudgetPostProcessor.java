package io.clusterlimiter.spring;

import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.metrics.IMetricsTracker;
import com.zaxxer.hikari.metrics.MetricsTrackerFactory;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.budget.Terms;
import io.clusterlimiter.jdbc.internal.hikari.BudgetedPool;
import java.lang.System.Logger.Level;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;
import org.springframework.aop.framework.AopProxyUtils;
import org.springframework.aop.scope.ScopedObject;
import org.springframework.aop.scope.ScopedProxyUtils;
import org.springframework.aop.support.AopUtils;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.beans.factory.FactoryBean;
import org.springframework.beans.factory.SmartInitializingSingleton;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.beans.factory.config.DestructionAwareBeanPostProcessor;
import org.springframework.core.Ordered;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.MapPropertySource;

/**
 * Puts a budget inside each pool that a {@code data-source} setting names. The bean stays the
 * object that the application made, so Spring refreshes, re-creates and closes it as it would any
 * other. Only where HikariCP's private members are out of reach is it replaced.
 */
final class BudgetPostProcessor
    implements DestructionAwareBeanPostProcessor,
        SmartInitializingSingleton,
        DisposableBean,
        Ordered {
  private static final System.Logger LOG = System.getLogger(BudgetPostProcessor.class.getName());

  private final ConfigurableListableBeanFactory beans;
  private final ConfigurableEnvironment environment;
  private final Settings settings;
  private final boolean local;
  private final PoolReport report;
  private final Map<String, String> keysByBean = new HashMap<>();
  private final Set<String> processed = ConcurrentHashMap.newKeySet();
  private final Set<String> misfits = ConcurrentHashMap.newKeySet();

  /** The pools that stand in for beans, by the bean that each replaces. */
  private final Map<Object, Object> replacements =
      Collections.synchronizedMap(new IdentityHashMap<>());

  BudgetPostProcessor(ConfigurableListableBeanFactory beans, ConfigurableEnvironment environment) {
    this.beans = beans;
    this.environment = environment;
    this.settings = new Settings(environment);
    this.local = settings.get("local").flagOr(false);
    this.report = new PoolReport(beans, environment);
    for (String key : settings.limiterKeys()) {
      if (settings.mentions(key, "data-source") && !setting(key).isSet()) {
        LOG.log(Level.WARNING, key + ": data-source is empty, so no pool is under this limiter");
      }
      for (String name : setting(key).list()) {
        String bean = find(name, key);
        String rival = bean == null ? null : keysByBean.put(bean, key);
        if (rival != null && !rival.equals(key)) {
          throw setting(key).error("names a pool that is already under the limiter " + rival);
        }
      }
    }
  }

  private Setting setting(String key) {
    return settings.get(key, "data-source");
  }

  /** Returns the bean that has this name or alias. */
  private @Nullable String find(String name, String key) {
    Map<String, String> known = new LinkedHashMap<>();
    for (String each : beans.getBeanNamesForType(DataSource.class, true, false)) {
      String bean = declaredName(each);
      known.put(bean, bean);
      Arrays.stream(beans.getAliases(bean)).forEach(alias -> known.put(alias, bean));
    }
    String bean =
        known.get(known.containsKey(name) ? name : Spelling.match(name, known.keySet()).orElse(""));
    if (bean == null) {
      String all = known.isEmpty() ? "there are none" : String.join(", ", known.keySet());
      noPool(name, setting(key).mustBe("the name of a DataSource bean (" + all + ")"));
    }
    return bean;
  }

  /** An application's tests often have no pool, or an embedded database or a mock in its place. */
  private void noPool(String name, InvalidSettingException complaint) {
    if (!local) {
      throw new InvalidSettingException(
          complaint.getMessage()
              + ". In a test that has no such pool, set cluster-limiter.enabled=false.");
    }
    if (misfits.add(name)) {
      LOG.log(
          Level.WARNING,
          complaint.getMessage() + ". Going on without it, since cluster-limiter.local=true.");
    }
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
    return budget(bean, beanName, false);
  }

  /** They may also change its settings, and the product of a factory bean comes only here. */
  @Override
  public Object postProcessAfterInitialization(Object bean, String beanName) {
    return budget(bean, beanName, true);
  }

  private Object budget(Object bean, String beanName, boolean initialised) {
    String key = keysByBean.get(declaredName(beanName));
    if (bean instanceof FactoryBean || bean instanceof ScopedObject) {
      return bean;
    }
    Object result = bean;
    if (key != null) {
      String misfit =
          Libraries.HIKARI
              ? new Hikari().misfit(bean)
              : "needs HikariCP, which is not on the classpath";
      if (misfit == null) {
        result = new Hikari().budget(bean, key, initialised);
        // The pool then closes first, and its units go back at once rather than with the lease.
        beans.registerDependentBean(LimiterRegistrar.beanName(key), beanName);
      } else if (initialised) {
        noPool(declaredName(beanName), setting(key).error(misfit));
      }
      processed.add(beanName);
    }
    if (initialised) {
      report.add(declaredName(beanName), result);
    }
    return result;
  }

  @Override
  public void afterSingletonsInstantiated() {
    keysByBean.forEach(
        (beanName, key) -> {
          // A pool in any other scope is made when it is needed, and always post-processed.
          if (beans.isSingleton(beanName)
              && !(beans.getBean(beanName) instanceof ScopedObject)
              && !processed.contains(beanName)) {
            noPool(
                beanName,
                setting(key)
                    .error(
                        "names a bean that was made before post-processors could run, so it is under"
                            + " no budget (build it with ConnectionBudget.pool instead)"));
          }
        });
    Map<String, String> named = new TreeMap<>();
    keysByBean.forEach(
        (beanName, key) -> {
          if (!misfits.contains(beanName)) {
            named.put(beanName, settings.limiter(key).name());
          }
        });
    report.print(named);
  }

  @Override
  public boolean requiresDestruction(Object bean) {
    return replacements.containsKey(bean);
  }

  /** Spring closes the bean that it made, not the one that replaced it. */
  @Override
  public void postProcessBeforeDestruction(Object bean, String beanName) {
    Object replacement = replacements.remove(bean);
    if (replacement != null) {
      new Hikari().close(replacement);
    }
  }

  /** Spring destroys neither a prototype nor the product of a factory bean. */
  @Override
  public void destroy() {
    for (Object replacement : replacements.values().toArray()) {
      new Hikari().close(replacement);
    }
  }

  /** A class of its own, so that HikariCP is loaded only if a budget is asked for. */
  private final class Hikari {
    @Nullable String misfit(Object bean) {
      Object target = targetOf(bean);
      // A proxy that finds its target anew for each call only looks like a pool.
      return target instanceof HikariDataSource && !AopUtils.isAopProxy(target)
          ? null
          : "names a " + target.getClass().getName() + "; only a HikariDataSource can be budgeted";
    }

    Object budget(Object bean, String key, boolean initialised) {
      HikariDataSource pool = (HikariDataSource) targetOf(bean);
      if (replacements.containsValue(pool)) {
        return bean;
      }
      Limiter limiter = beans.getBean(LimiterRegistrar.beanName(key), Limiter.class);
      LimiterProperties given = settings.limiter(key);
      Terms terms = new Terms(limiter, given.abortOnLeaseLoss(), given.witness());
      String whyReplaced = pool == bean ? BudgetedPool.whyReplaced(pool) : null;
      try {
        if (whyReplaced == null) {
          BudgetedPool inside = BudgetedPool.adopt(pool, terms);
          if (initialised) {
            inside.startIfAsked();
          }
        } else if (initialised && !replacements.containsKey(pool)) {
          replace(pool, BudgetedPool.replacement(pool, terms));
          warnOfOriginal(pool, key, whyReplaced);
        }
      } catch (IllegalArgumentException e) {
        // Spring does not close a bean that it failed to make.
        pool.close();
        throw setting(key).error("names a pool that does not fit: " + e.getMessage());
      }
      return initialised ? replacements.getOrDefault(bean, bean) : bean;
    }

    /** Nobody can list the fields that hold the original, but HikariCP tells when it starts. */
    private static void warnOfOriginal(HikariDataSource original, String key, String whyReplaced) {
      LOG.log(
          Level.WARNING,
          key
              + ": the pool is replaced by a copy, so the original, if a field holds it, is "
              + (original.isClosed() ? "closed" : "outside the budget")
              + ". That is because "
              + whyReplaced);
      if (!original.isClosed() && original.getMetricRegistry() == null) {
        MetricsTrackerFactory own = original.getMetricsTrackerFactory();
        original.setMetricsTrackerFactory(
            (name, stats) -> {
              LOG.log(
                  Level.WARNING,
                  key
                      + ": the pool that a copy replaced has started too, outside the budget."
                      + " Something reaches it through a field; inject the bean instead.");
              return own == null ? new IMetricsTracker() {} : own.create(name, stats);
            });
      }
    }

    private void replace(HikariDataSource bean, HikariDataSource replacement) {
      replacements.values().removeIf(old -> ((HikariDataSource) old).isClosed());
      replacements.put(bean, replacement);
      // Spring Cloud's refresh would close it: it spares a running pool only by its class's name.
      String property = "spring.cloud.refresh.never-refreshable";
      String spared = environment.getProperty(property, HikariDataSource.class.getName());
      String name = replacement.getClass().getName();
      if (!spared.contains(name)) {
        environment
            .getPropertySources()
            .addFirst(
                new MapPropertySource("clusterLimiter", Map.of(property, spared + "," + name)));
      }
    }

    private static Object targetOf(Object bean) {
      Object target = AopProxyUtils.getSingletonTarget(bean);
      return target == null ? bean : targetOf(target);
    }

    void close(Object pool) {
      ((HikariDataSource) pool).close();
    }
  }
}
