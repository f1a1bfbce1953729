package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import org.springframework.beans.factory.annotation.Qualifier;
import org.springframework.beans.factory.support.AutowireCandidateQualifier;
import org.springframework.beans.factory.support.BeanDefinitionRegistry;
import org.springframework.beans.factory.support.RootBeanDefinition;
import org.springframework.context.annotation.ImportBeanDefinitionRegistrar;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.Environment;
import org.springframework.core.type.AnnotationMetadata;

/**
 * Declares a {@link Limiter} bean for each key, with the key as its qualifier. One with a {@code
 * per-key-limit} is a {@link KeyedLimiter} bean too.
 */
final class LimiterRegistrar implements ImportBeanDefinitionRegistrar {
  private final ConfigurableEnvironment environment;

  LimiterRegistrar(Environment environment) {
    this.environment = (ConfigurableEnvironment) environment;
  }

  /** Not the bare key, which may well be the name of one of the application's beans. */
  static String beanName(String key) {
    return "clusterLimiter." + key;
  }

  static String keyedBeanName(String key) {
    return beanName(key) + ".keyed";
  }

  /** Returns whether the bean is one of those declared here, and not the application's own. */
  static boolean declares(String beanName) {
    return beanName.startsWith(beanName(""));
  }

  @Override
  public void registerBeanDefinitions(AnnotationMetadata importer, BeanDefinitionRegistry beans) {
    Settings settings = new Settings(environment);
    for (String key : settings.limiterKeys()) {
      beans.registerBeanDefinition(beanName(key), define(key, Limiter.class, "create"));
      if (settings.hasKeys(key)) {
        beans.registerBeanDefinition(
            keyedBeanName(key), define(key, KeyedLimiter.class, "createKeyed"));
      }
    }
  }

  private static RootBeanDefinition define(String key, Class<?> type, String factoryMethod) {
    RootBeanDefinition bean = new RootBeanDefinition();
    bean.setTargetType(type);
    bean.setFactoryBeanName("clusterLimiterFactory");
    bean.setFactoryMethodName(factoryMethod);
    bean.getConstructorArgumentValues().addIndexedArgumentValue(0, key);
    bean.addQualifier(new AutowireCandidateQualifier(Qualifier.class, key));
    // LimiterShutdown closes it.
    bean.setDestroyMethodName("");
    // A wrong password should stop start-up even where all other beans are lazy.
    bean.setLazyInit(false);
    return bean;
  }
}
