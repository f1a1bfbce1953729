package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.binder.MeterBinder;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.time.Duration;
import java.util.Map;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;
import org.springframework.beans.factory.annotation.BeanFactoryAnnotationUtils;
import org.springframework.boot.Banner;
import org.springframework.boot.autoconfigure.AutoConfigurations;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.ApplicationContext;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.core.NestedExceptionUtils;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.env.StandardEnvironment;
import org.springframework.core.env.SystemEnvironmentPropertySource;
import org.springframework.expression.spel.standard.SpelExpressionParser;

/** Starts applications that see nothing of this machine's environment, so none finds its Redis. */
final class Apps {
  private static final String JPA =
      "org.springframework.boot.autoconfigure.orm.jpa.HibernateJpaAutoConfiguration,"
          + "org.springframework.boot.hibernate.autoconfigure.HibernateJpaAutoConfiguration";

  private Apps() {}

  /** The starter alone. */
  static ApplicationContextRunner starter(String... properties) {
    return new ApplicationContextRunner()
        .withInitializer(context -> setVariables(context.getEnvironment(), Map.of()))
        .withConfiguration(AutoConfigurations.of(ClusterLimiterAutoConfiguration.class))
        .withPropertyValues(properties);
  }

  /** A whole application, which reads its files and reports its failures as Boot does. */
  static ConfigurableApplicationContext run(Class<?> source, String... properties) {
    StandardEnvironment environment = new StandardEnvironment();
    setVariables(environment, Map.of());
    return new SpringApplicationBuilder(source)
        .environment(environment)
        .bannerMode(Banner.Mode.OFF)
        .registerShutdownHook(false)
        .properties("spring.cloud.refresh.enabled=false", "spring.main.web-application-type=none")
        // JPA and Flyway borrow at start-up, so only the test that is about them turns them on.
        .properties("spring.flyway.enabled=false", "spring.autoconfigure.exclude=" + JPA)
        .properties(properties)
        .run();
  }

  static void setVariables(ConfigurableEnvironment environment, Map<String, Object> variables) {
    String name = StandardEnvironment.SYSTEM_ENVIRONMENT_PROPERTY_SOURCE_NAME;
    environment
        .getPropertySources()
        .replace(name, new SystemEnvironmentPropertySource(name, variables));
  }

  static Limiter limiter(ApplicationContext context, String key) {
    return BeanFactoryAnnotationUtils.qualifiedBeanOfType(
        context.getAutowireCapableBeanFactory(), Limiter.class, key);
  }

  /** By reflection, because the endpoint's types differ between the two Boots. */
  static Object health(ApplicationContext app, String part) {
    return new SpelExpressionParser()
        .parseExpression("healthForPath('clusterLimiter')." + part)
        .getValue(app.getBean("healthEndpoint"));
  }

  /** The same, for the starter alone: the details by limiter. */
  @SuppressWarnings("unchecked")
  static Map<String, Map<String, Object>> details(ApplicationContext app) {
    return new SpelExpressionParser()
        .parseExpression("health().details")
        .getValue(app.getBean("clusterLimiterHealthIndicator"), Map.class);
  }

  /** A registry with the meters of the starter alone. */
  static MeterRegistry meters(ApplicationContext app) {
    MeterRegistry registry = new SimpleMeterRegistry();
    app.getBean(MeterBinder.class).bindTo(registry);
    return registry;
  }

  static double gauge(MeterRegistry meters, String meter, String limiter) {
    return meters.get("cluster.limiter." + meter).tag("name", limiter).gauge().value();
  }

  /** Returns why start-up stops, having checked that no message in the chain has the password. */
  static String refusal(ApplicationContextRunner runner) {
    StringBuilder reason = new StringBuilder();
    runner.run(
        context -> {
          assertThat(context).hasFailed();
          StringWriter trace = new StringWriter();
          context.getStartupFailure().printStackTrace(new PrintWriter(trace));
          assertThat(trace.toString()).doesNotContain("hunter2");
          reason.append(
              NestedExceptionUtils.getMostSpecificCause(context.getStartupFailure()).getMessage());
        });
    return reason.toString();
  }

  static ConditionFactory patiently() {
    return Awaitility.await().atMost(Duration.ofMinutes(1)).pollInterval(Duration.ofMillis(10));
  }
}
