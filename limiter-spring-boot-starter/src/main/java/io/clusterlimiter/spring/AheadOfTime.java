package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import java.util.Arrays;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Stream;
import org.springframework.aot.AotDetector;
import org.springframework.beans.factory.config.BeanFactoryPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.core.env.ConfigurableEnvironment;

/** Holds an application that was processed ahead of time to what it would do otherwise. */
final class AheadOfTime implements BeanFactoryPostProcessor {
  private static final String FIXED = " Ahead-of-time processing fixes this at build time.";

  private final ConfigurableEnvironment environment;

  AheadOfTime(ConfigurableEnvironment environment) {
    this.environment = environment;
  }

  @Override
  public void postProcessBeanFactory(ConfigurableListableBeanFactory beans) {
    if (!AotDetector.useGeneratedArtifacts()) {
      return;
    }
    Set<String> built = new TreeSet<>();
    Stream.of(Limiter.class, KeyedLimiter.class)
        .flatMap(type -> Arrays.stream(beans.getBeanNamesForType(type, false, false)))
        .filter(LimiterRegistrar::declares)
        .forEach(built::add);
    // Generated code drops this, and Spring would then close limiters whose permits are in use.
    built.forEach(name -> beans.getBeanDefinition(name).setDestroyMethodName(""));
    requireSameBeans(
        built, beans.getBeanNamesForType(LimiterFactory.class, false, false).length > 0);
  }

  /** The application would otherwise run without a limit that its settings show. */
  private void requireSameBeans(Set<String> built, boolean builtOn) {
    Settings settings = new Settings(environment);
    if (builtOn != settings.isEnabled()) {
      throw settings
          .get(SettingKey.ENABLED)
          .error("is " + !builtOn + ", but was " + builtOn + " in the build." + FIXED);
    }
    for (String key : settings.limiterKeys()) {
      if (!built.remove(LimiterRegistrar.beanName(key))) {
        throw new InvalidSettingException(
            "The limiter "
                + key
                + " is set now, but was not in the build."
                + FIXED
                + " Build with "
                + new SettingKey(key, "limit")
                + " set; its value may change afterwards.");
      }
      boolean hadKeys = built.remove(LimiterRegistrar.keyedBeanName(key));
      if (hadKeys != settings.hasKeys(key)) {
        throw settings
            .get(key, "per-key-limit")
            .error(
                (hadKeys ? "is not set, but was" : "is set, but was not")
                    + " in the build."
                    + FIXED);
      }
    }
    if (!built.isEmpty()) {
      throw new InvalidSettingException(
          "The limiter beans " + built + " were in the build, but have no settings now." + FIXED);
    }
  }
}
