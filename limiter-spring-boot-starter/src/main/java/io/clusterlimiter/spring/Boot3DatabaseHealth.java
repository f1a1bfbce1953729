package io.clusterlimiter.spring;

import java.util.LinkedHashMap;
import java.util.Map;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.boot.actuate.health.CompositeHealthContributor;
import org.springframework.boot.actuate.health.Health;
import org.springframework.boot.actuate.health.HealthContributor;
import org.springframework.boot.actuate.jdbc.DataSourceHealthIndicator;

/** {@link DatabaseHealth} on the types of Boot 3. */
final class Boot3DatabaseHealth extends DatabaseHealth<HealthContributor> {
  Boot3DatabaseHealth(ConfigurableListableBeanFactory beans) {
    super(beans, HealthContributor.class);
  }

  @Override
  @Nullable Map<String, HealthContributor> parts(HealthContributor contributor) {
    if (!(contributor instanceof CompositeHealthContributor composite)) {
      return null;
    }
    Map<String, HealthContributor> parts = new LinkedHashMap<>();
    composite.forEach(part -> parts.put(part.getName(), part.getContributor()));
    return parts;
  }

  @Override
  HealthContributor composite(Map<String, HealthContributor> parts) {
    return CompositeHealthContributor.fromMap(parts);
  }

  @Override
  HealthContributor indicator(HealthContributor boots, Check check) {
    if (!(boots instanceof DataSourceHealthIndicator original)) {
      return boots;
    }
    return new DataSourceHealthIndicator(check.source, original.getQuery()) {
      @Override
      protected void doHealthCheck(Health.Builder builder) {
        Result result = check.run(getQuery(), source -> test(source, getQuery()));
        builder.status(result.status()).withDetails(result.details());
      }
    };
  }

  private static Result test(DataSource source, @Nullable String query) {
    Health health = new DataSourceHealthIndicator(source, query).health();
    return new Result(health.getStatus().getCode(), health.getDetails());
  }
}
