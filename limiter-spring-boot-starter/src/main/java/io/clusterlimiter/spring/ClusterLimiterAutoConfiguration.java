package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.micrometer.LimiterMetrics;
import io.micrometer.core.instrument.binder.MeterBinder;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.ssl.SslBundles;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Conditional;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Import;
import org.springframework.context.annotation.ImportRuntimeHints;
import org.springframework.context.annotation.Lazy;
import org.springframework.core.env.ConfigurableEnvironment;

/**
 * Makes a {@link Limiter} bean of each entry under {@code cluster-limiter.limiters}, puts pools
 * under their budgets, and enables {@link Limited}, the health indicator and the meters.
 */
@AutoConfiguration
@Import(LimiterRegistrar.class)
@ImportRuntimeHints(LimiterHints.class)
public final class ClusterLimiterAutoConfiguration {
  ClusterLimiterAutoConfiguration() {}

  @Bean
  static AheadOfTime clusterLimiterAheadOfTime(ConfigurableEnvironment environment) {
    return new AheadOfTime(environment);
  }

  @Configuration(proxyBeanMethods = false)
  @Conditional(Enabled.Not.class)
  static final class Off {
    @Bean
    @Lazy(false)
    UnlimitedFactory clusterLimiterFactory(ConfigurableEnvironment environment) {
      return new UnlimitedFactory(new Settings(environment));
    }
  }

  /** Whatever this declares or imports is absent under {@code cluster-limiter.enabled=false}. */
  @Configuration(proxyBeanMethods = false)
  @Conditional(Enabled.class)
  @Import({
    Boot3Health.class,
    Boot4Health.class,
    Boot3Redis.class,
    Boot4Redis.class,
    ServletRefusals.class,
    ReactiveRefusals.class
  })
  static final class On {
    @Bean
    @Lazy(false)
    LimiterFactory clusterLimiterFactory(
        ConfigurableEnvironment environment,
        ObjectProvider<SslBundles> sslBundles,
        ObjectProvider<RedisDetails.Source> details,
        LimiterShutdown shutdown) {
      ApplicationRedis redis =
          new ApplicationRedis(environment, sslBundles, details.stream().toList());
      return new LimiterFactory(environment, redis, shutdown);
    }

    @Bean
    LimiterBeans clusterLimiterBeans(
        ObjectProvider<Limiter> plain, ObjectProvider<KeyedLimiter> keyed) {
      return new LimiterBeans(plain, keyed);
    }

    @Bean
    static LimiterShutdown clusterLimiterShutdown() {
      return new LimiterShutdown();
    }

    @Bean
    static ExecutorsFirst clusterLimiterExecutorsFirst() {
      return new ExecutorsFirst();
    }

    @Bean
    static LimitedPostProcessor clusterLimiterMethodPostProcessor(
        ConfigurableListableBeanFactory beans, ConfigurableEnvironment environment) {
      return new LimitedPostProcessor(beans, environment);
    }

    @Bean
    static BudgetPostProcessor clusterLimiterBudgetPostProcessor(
        ConfigurableListableBeanFactory beans, ConfigurableEnvironment environment) {
      return new BudgetPostProcessor(beans, environment);
    }

    @Configuration(proxyBeanMethods = false)
    @ConditionalOnClass(MeterBinder.class)
    static final class Meters {
      @Bean
      MeterBinder clusterLimiterMetrics(LimiterBeans limiters) {
        return registry ->
            limiters.all().forEach(limiter -> new LimiterMetrics(limiter).bindTo(registry));
      }
    }
  }
}
