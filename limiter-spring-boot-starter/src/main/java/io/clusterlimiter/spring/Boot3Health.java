package io.clusterlimiter.spring;

import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.boot.actuate.autoconfigure.health.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.actuate.health.Health;
import org.springframework.boot.actuate.health.HealthIndicator;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.context.annotation.Bean;

/** The health indicators, on the types of Boot 3. */
@ConditionalOnClass({HealthIndicator.class, ConditionalOnEnabledHealthIndicator.class})
final class Boot3Health {
  @Bean
  @ConditionalOnEnabledHealthIndicator("cluster-limiter")
  @ConditionalOnMissingBean(name = "clusterLimiterHealthIndicator")
  HealthIndicator clusterLimiterHealthIndicator(LimiterBeans limiters) {
    return () -> {
      LimiterHealth health = LimiterHealth.of(limiters.all());
      return Health.status(health.status()).withDetails(health.details()).build();
    };
  }

  @Bean
  @ConditionalOnClass(
      name = {
        "com.zaxxer.hikari.HikariDataSource",
        "org.springframework.jdbc.core.JdbcTemplate",
        "org.springframework.boot.actuate.jdbc.DataSourceHealthIndicator"
      })
  static BeanPostProcessor clusterLimiterDatabaseHealth(ConfigurableListableBeanFactory beans) {
    return new Boot3DatabaseHealth(beans);
  }
}
