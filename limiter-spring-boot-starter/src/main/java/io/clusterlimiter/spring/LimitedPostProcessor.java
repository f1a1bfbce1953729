package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import java.lang.reflect.Method;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import org.aopalliance.intercept.MethodInterceptor;
import org.aopalliance.intercept.MethodInvocation;
import org.jspecify.annotations.Nullable;
import org.springframework.aop.framework.AopProxyUtils;
import org.springframework.aop.framework.autoproxy.AbstractBeanFactoryAwareAdvisingPostProcessor;
import org.springframework.aop.support.AopUtils;
import org.springframework.aop.support.DefaultPointcutAdvisor;
import org.springframework.aop.support.annotation.AnnotationMatchingPointcut;
import org.springframework.beans.factory.BeanFactoryUtils;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.core.MethodClassKey;
import org.springframework.core.annotation.AnnotatedElementUtils;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.util.ReflectionUtils;

/** Checks each bean's {@link Limited} methods as the bean is made, and puts a proxy before them. */
@SuppressWarnings("serial") // Serializable only by inheritance.
final class LimitedPostProcessor extends AbstractBeanFactoryAwareAdvisingPostProcessor {
  private final ConfigurableListableBeanFactory beans;
  private final ConfigurableEnvironment environment;
  private final List<String> keys;
  private final Map<MethodClassKey, LimitedMethod> methods = new ConcurrentHashMap<>();

  LimitedPostProcessor(ConfigurableListableBeanFactory beans, ConfigurableEnvironment environment) {
    this.beans = beans;
    this.environment = environment;
    this.keys = new Settings(environment).limiterKeys();
    advisor =
        new DefaultPointcutAdvisor(
            new AnnotationMatchingPointcut(null, Limited.class, true),
            (MethodInterceptor) this::invoke);
    setProxyTargetClass(
        environment.getProperty("spring.aop.proxy-target-class", Boolean.class, true));
    // Outside a transaction, so that a waiter holds no connection.
    setBeforeExistingAdvisors(true);
    // Inside @Async, whose post-processor comes last, so that the permit covers the work itself.
    setOrder(LOWEST_PRECEDENCE - 1);
  }

  @Override
  public Object postProcessAfterInitialization(Object bean, String beanName) {
    Class<?> type = AopProxyUtils.ultimateTargetClass(bean);
    if (isEligible(type)) {
      for (Method method :
          ReflectionUtils.getUniqueDeclaredMethods(type, ReflectionUtils.USER_DECLARED_METHODS)) {
        Limited limited = AnnotatedElementUtils.findMergedAnnotation(method, Limited.class);
        if (limited != null) {
          LimitedMethod checked = read(method, limited);
          // The bean is then destroyed before a limiter that the application declares itself.
          beans.registerDependentBean(limiterBean(method, limited), beanName);
          methods.put(new MethodClassKey(method, type), checked);
        }
      }
    }
    return super.postProcessAfterInitialization(bean, beanName);
  }

  private @Nullable Object invoke(MethodInvocation call) throws Throwable {
    Class<?> type = AopProxyUtils.ultimateTargetClass(Objects.requireNonNull(call.getThis()));
    MethodClassKey key = new MethodClassKey(call.getMethod(), type);
    LimitedMethod limited = methods.get(key);
    if (limited == null) {
      // The call came through an interface or a bridge method.
      Method method = AopUtils.getMostSpecificMethod(call.getMethod(), type);
      // Found rather than read again, since Spring may hand out no bean once shutdown has begun.
      limited = methods.get(new MethodClassKey(method, type));
      limited = limited != null ? limited : read(method);
      methods.put(key, limited);
    }
    return limited.invoke(call);
  }

  private LimitedMethod read(Method method) {
    Limited limited = AnnotatedElementUtils.findMergedAnnotation(method, Limited.class);
    return read(method, Objects.requireNonNull(limited));
  }

  private LimitedMethod read(Method method, Limited limited) {
    Setting maxWait = attribute(method, "maxWait", limited.maxWait());
    Duration wait = maxWait.duration();
    if (wait != null && wait.isNegative()) {
      throw maxWait.mustBe("zero or more");
    }
    if (limited.weight() < 1) {
      throw attribute(method, "weight", Integer.toString(limited.weight())).mustBe("at least 1");
    }
    Object bean = beans.getBean(limiterBean(method, limited));
    Limiter whole = bean instanceof KeyedLimiter keyed ? keyed.whole() : (Limiter) bean;
    if (limited.key().isEmpty()) {
      return new LimitedMethod(method, whole, null, limited.weight(), wait);
    }
    if (!(bean instanceof KeyedLimiter keyed)) {
      throw new InvalidSettingException(
          LimitedMethod.describe(method)
              + " has a key, but the limiter "
              + whole.name()
              + " has none. Set its per-key-limit, or name a KeyedLimiter bean.");
    }
    KeyExpression key = new KeyExpression(method, limited.key(), keyed);
    return new LimitedMethod(method, whole, key, limited.weight(), wait);
  }

  /**
   * Returns the name of a {@link KeyedLimiter} bean where there is one, or of a {@link Limiter}.
   */
  private String limiterBean(Method method, Limited limited) {
    Setting value = attribute(method, "value", limited.value());
    String wanted = value.textOr("");
    Map<String, String> known = new TreeMap<>();
    for (String key : keys) {
      String keyed = LimiterRegistrar.keyedBeanName(key);
      known.put(key, beans.containsLocalBean(keyed) ? keyed : LimiterRegistrar.beanName(key));
    }
    String key = Spelling.match(wanted, known.keySet()).orElse(wanted);
    if (!known.containsKey(key)) {
      BeanFactoryUtils.beansOfTypeIncludingAncestors(beans, KeyedLimiter.class)
          .forEach((bean, limiter) -> known.putIfAbsent(limiter.whole().name(), bean));
      BeanFactoryUtils.beansOfTypeIncludingAncestors(beans, Limiter.class)
          .forEach((bean, limiter) -> known.putIfAbsent(limiter.name(), bean));
    }
    String bean = known.get(key);
    if (bean == null) {
      throw value.error(
          "names no limiter: '" + wanted + "'. " + Spelling.hint(wanted, known.keySet()));
    }
    return bean;
  }

  private Setting attribute(Method method, String name, String value) {
    return Settings.resolve(environment, name + " of " + LimitedMethod.describe(method), value);
  }
}
