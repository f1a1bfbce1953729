package io.clusterlimiter.spring;

import org.springframework.context.annotation.Condition;
import org.springframework.context.annotation.ConditionContext;
import org.springframework.core.env.ConfigurableEnvironment;
import org.springframework.core.type.AnnotatedTypeMetadata;

/**
 * Matches unless {@code cluster-limiter.enabled} is false. Boot's property conditions would take a
 * quoted or misspelt value for "off".
 */
final class Enabled implements Condition {
  @Override
  public boolean matches(ConditionContext context, AnnotatedTypeMetadata metadata) {
    return new Settings((ConfigurableEnvironment) context.getEnvironment()).isEnabled();
  }

  /** Matches where {@link Enabled} does not. */
  static final class Not implements Condition {
    @Override
    public boolean matches(ConditionContext context, AnnotatedTypeMetadata metadata) {
      return !new Enabled().matches(context, metadata);
    }
  }
}
