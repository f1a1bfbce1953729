package io.clusterlimiter.spring;

import org.springframework.beans.factory.config.BeanPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.health.autoconfigure.contributor.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.health.contributor.Health;
import org.springframework.boot.health.contributor.HealthIndicator;
import org.springframework.context.annotation.Bean;

/** The health indicators, on the types of Boot 4. */
@ConditionalOnClass({HealthIndicator.class, ConditionalOnEnabledHealthIndicator.class})
final class Boot4Health {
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
        "org.springframework.boot.jdbc.health.DataSourceHealthIndicator"
      })
  static BeanPostProcessor clusterLimiterDatabaseHealth(ConfigurableListableBeanFactory beans) {
    return new Boot4DatabaseHealth(beans);
  }
}
