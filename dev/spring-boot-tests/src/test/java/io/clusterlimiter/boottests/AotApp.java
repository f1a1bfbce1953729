package io.clusterlimiter.boottests;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.spring.Limited;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.Map;
import org.springframework.aot.AotDetector;
import org.springframework.beans.factory.annotation.Qualifier;
import org.springframework.boot.Banner;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.WebApplicationType;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.env.Environment;
import org.springframework.core.env.StandardEnvironment;

/** The application that {@link AheadOfTimeTest} builds. It prints what it finds. */
@Configuration(proxyBeanMethods = false)
@ImportAutoConfiguration(ClusterLimiterAutoConfiguration.class)
class AotApp {
  static class Exports {
    private final Limiter reports;
    private final KeyedLimiter exports;

    Exports(Limiter reports, KeyedLimiter exports) {
      this.reports = reports;
      this.exports = exports;
    }

    @Limited("reports")
    public String report() {
      return use(reports);
    }

    @Limited(value = "exports", key = "#tenant", maxWait = "1m")
    public String export(String tenant) {
      return use(exports.forKey(tenant));
    }
  }

  @Bean
  Exports exports(
      @Qualifier("reports") Limiter reports, @Qualifier("exports") KeyedLimiter exports) {
    return new Exports(reports, exports);
  }

  @Bean
  HikariDataSource pool(Environment environment) {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl(environment.getRequiredProperty("database"));
    pool.setMaximumPoolSize(1);
    return pool;
  }

  /** Starts once for each argument, which holds properties with spaces between them. */
  public static void main(String[] runs) throws SQLException, InterruptedException {
    for (String properties : runs) {
      StandardEnvironment environment = new StandardEnvironment();
      Apps.setVariables(environment, Map.of());
      SpringApplication application = new SpringApplication(AotApp.class);
      application.setEnvironment(environment);
      application.setMainApplicationClass(AotApp.class);
      application.setWebApplicationType(WebApplicationType.NONE);
      application.setBannerMode(Banner.Mode.OFF);
      application.setRegisterShutdownHook(false);
      try (ConfigurableApplicationContext app = application.run(properties.split(" "))) {
        look(app);
        try (Permit plain = Apps.limiter(app, "reports").acquire();
            Permit ofKey = app.getBean(KeyedLimiter.class).forKey("acme").acquire()) {
          app.close();
          System.out.println(
              "> permits outlive the context: " + (plain.isValid() && ofKey.isValid()));
        }
      } catch (IllegalArgumentException e) {
        System.out.println("> refused: " + e.getMessage());
      }
    }
  }

  private static void look(ConfigurableApplicationContext app) throws SQLException {
    Exports exports = app.getBean(Exports.class);
    try (Connection connection = app.getBean(HikariDataSource.class).getConnection()) {
      System.out.printf(
          "> generated %s; %s; %s; %s; health %s%n",
          AotDetector.useGeneratedArtifacts(),
          exports.report(),
          exports.export("acme"),
          use(Apps.limiter(app, "db")),
          app.containsBean("clusterLimiterHealthIndicator") ? Apps.details(app).size() : "none");
    }
  }

  private static String use(Limiter limiter) {
    int limit = limiter.limit();
    return "%s %s of %s"
        .formatted(
            limiter.name(), limiter.stats().inUse(), limit == Limiter.UNLIMITED ? "any" : limit);
  }
}
