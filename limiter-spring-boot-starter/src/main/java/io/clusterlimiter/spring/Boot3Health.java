package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.actuate.autoconfigure.health.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.actuate.health.Health;
import org.springframework.boot.actuate.health.HealthIndicator;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.context.annotation.Bean;

/** The health indicator, on the types of Boot 3. */
@ConditionalOnClass({HealthIndicator.class, ConditionalOnEnabledHealthIndicator.class})
final class Boot3Health {
  @Bean
  @ConditionalOnEnabledHealthIndicator("cluster-limiter")
  @ConditionalOnMissingBean(name = "clusterLimiterHealthIndicator")
  HealthIndicator clusterLimiterHealthIndicator(ObjectProvider<Limiter> limiters) {
    return () -> {
      LimiterHealth health = LimiterHealth.of(limiters);
      return Health.status(health.status()).withDetails(health.details()).build();
    };
  }
}
