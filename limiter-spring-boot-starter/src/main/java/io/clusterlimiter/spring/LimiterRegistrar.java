package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import org.springframework.beans.factory.annotation.Qualifier;
import org.springframework.beans.factory.support.AutowireCandidateQualifier;
import org.springframework.beans.factory.support.BeanDefinitionRegistry;
import org.springframework.beans.factory.support.RootBeanDefinition;
import org.springframework.context.annotation.ImportBeanDefinitionRegistrar;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.Environment;
import org.springframework.core.type.AnnotationMetadata;

/** Declares a {@link Limiter} bean for each key, with the key as its qualifier. */
final class LimiterRegistrar implements ImportBeanDefinitionRegistrar {
  private final ConfigurableEnvironment environment;

  LimiterRegistrar(Environment environment) {
    this.environment = (ConfigurableEnvironment) environment;
  }

  /** Not the bare key, which may well be the name of one of the application's beans. */
  static String beanName(String key) {
    return "clusterLimiter." + key;
  }

  @Override
  public void registerBeanDefinitions(AnnotationMetadata importer, BeanDefinitionRegistry beans) {
    for (String key : new Settings(environment).limiterKeys()) {
      RootBeanDefinition bean = new RootBeanDefinition();
      bean.setTargetType(Limiter.class);
      bean.setFactoryBeanName("clusterLimiterFactory");
      bean.setFactoryMethodName("create");
      bean.getConstructorArgumentValues().addIndexedArgumentValue(0, key);
      bean.addQualifier(new AutowireCandidateQualifier(Qualifier.class, key));
      // LimiterShutdown closes it.
      bean.setDestroyMethodName("");
      // A wrong password should stop start-up even where all other beans are lazy.
      bean.setLazyInit(false);
      beans.registerBeanDefinition(beanName(key), bean);
    }
  }
}
