package io.clusterlimiter.boottests;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Map.entry;
import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.spring.LimiterProperties;
import io.micrometer.core.instrument.Meter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.binder.MeterBinder;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.io.IOException;
import java.net.URL;
import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.UUID;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.ApplicationContext;
import org.springframework.core.NestedExceptionUtils;
import org.springframework.expression.spel.standard.SpelExpressionParser;

/**
 * Starts applications and writes down, a fact to a line, what the starter on the classpath does. It
 * runs on every release, so it may use only what the first one offers.
 */
final class StarterSurvey {
  static final String SETTING = "setting ";
  static final String FACT = "fact ";

  private static final String DB = "cluster-limiter.limiters.db.";
  private static final String HEALTH = "management.health.cluster-limiter.enabled";
  private static final String INDICATOR = "clusterLimiterHealthIndicator";
  private static final Pattern NAME = Pattern.compile("\"name\": \"([^\"]*\\.[^\"]*)\"");

  /**
   * A value that each setting takes, and one that it refuses, which shows that it is still read.
   * Add entries, but change none.
   */
  private static final Map<String, List<String>> VALUES =
      Map.ofEntries(
          entry("cluster-limiter.url", List.of("${redis}", "ftp://127.0.0.1")),
          entry("cluster-limiter.key-prefix", List.of("${prefix}", "{")),
          entry("cluster-limiter.service", List.of("shop", "${unset}")),
          entry("cluster-limiter.local", List.of("true", "perhaps")),
          entry("cluster-limiter.enabled", List.of("false", "perhaps")),
          entry(DB + "name", List.of("orders", "${unset}")),
          entry(DB + "limit", List.of("3", "0")),
          entry(DB + "data-source", List.of("pool", "absent")),
          entry(DB + "abort-on-lease-loss", List.of("true", "perhaps")),
          entry(DB + "lease", List.of("600000", "2h")),
          entry(DB + "max-waiters", List.of("5", "-1")),
          entry(DB + "strict-recovery", List.of("true", "perhaps")),
          entry(DB + "wait-for-replicas", List.of("0", "-1")),
          entry(DB + "outage-allowance", List.of("1", "-1")),
          entry(DB + "start-while-down", List.of("true", "perhaps")),
          entry(DB + "witness", List.of("false", "perhaps")),
          entry(DB + "hold-through-outage", List.of("5s", "2d")),
          entry(DB + "share-weight", List.of("3", "0")),
          entry(DB + "reserve", List.of("1", "-1")),
          entry(DB + "ceiling", List.of("2", "0")),
          entry(DB + "per-key-limit", List.of("1", "0")));

  private final String url;
  private final String prefix = UUID.randomUUID() + ":";
  private final List<String> facts = new ArrayList<>();

  private StarterSurvey(String url) {
    this.url = url;
  }

  /** Prints where a release's starter is from, its settings and its facts, given a Redis URL. */
  public static void main(String[] args) throws Exception {
    URL jar = LimiterProperties.class.getProtectionDomain().getCodeSource().getLocation();
    System.out.println(jar);
    List<String> settings = declaredSettings(Path.of(jar.toURI()));
    settings.forEach(setting -> System.out.println(SETTING + setting));
    facts(args[0], settings).forEach(fact -> System.out.println(FACT + fact));
  }

  static List<String> facts(String url, List<String> settings) {
    StarterSurvey survey = new StarterSurvey(url);
    settings.forEach(survey::trySetting);
    survey.watchAnApplication();
    return survey.facts;
  }

  /** Returns what an IDE would complete, which {@code MetadataTest} holds to be every setting. */
  private static List<String> declaredSettings(Path jar) throws IOException {
    try (FileSystem files = FileSystems.newFileSystem(jar)) {
      String metadata =
          Files.readString(files.getPath("META-INF/spring-configuration-metadata.json"), UTF_8);
      Stream<String> general =
          NAME.matcher(metadata)
              .results()
              .map(match -> match.group(1))
              .filter(StarterSurvey::isLeaf);
      Stream<String> perLimiter =
          Stream.of(LimiterProperties.class.getRecordComponents())
              .map(part -> DB + part.getName().replaceAll("[A-Z]", "-$0").toLowerCase(Locale.ROOT));
      return Stream.concat(general, perLimiter).toList();
    }
  }

  private static boolean isLeaf(String setting) {
    return !DB.startsWith(setting + ".") && !setting.contains("*");
  }

  private void trySetting(String setting) {
    if (setting.equals(HEALTH)) {
      application(HEALTH + "=false")
          .run(
              context ->
                  facts.add(HEALTH + "=false: indicator " + context.containsBean(INDICATOR)));
      return;
    }
    assertThat(VALUES).containsKey(setting);
    application(setting + "=" + VALUES.get(setting).get(0))
        .run(context -> assertThat(context).as(setting).hasNotFailed());
    application(setting + "=" + VALUES.get(setting).get(1))
        .run(
            context -> {
              assertThat(context).as("a bad " + setting).hasFailed();
              assertThat(NestedExceptionUtils.getMostSpecificCause(context.getStartupFailure()))
                  .hasMessageContaining(setting);
            });
    facts.add(setting + ": a bad value is refused");
  }

  private void watchAnApplication() {
    application(DB + "name=orders", DB + "lease=600000", "cluster-limiter.service=shop")
        .run(
            context -> {
              Limiter limiter = Apps.limiter(context, "db");
              try (Permit held = limiter.acquire(2)) {
                assertThat(limiter.tryAcquire(4)).isEmpty();
                noteMember();
                noteMeters(context);
                noteHealth(context);
              }
            });
  }

  private void noteMember() {
    try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url, prefix)) {
      LimiterStatus.Member member = admin.status("orders").orElseThrow().members().get(0);
      facts.add("service " + member.service() + ", limit " + member.configuredLimit());
      Duration lease = member.leaseRemaining();
      facts.add("a lease of minutes: " + (lease.toMinutes() >= 5 && lease.toMinutes() <= 10));
    }
  }

  private void noteMeters(ApplicationContext context) {
    MeterRegistry registry = new SimpleMeterRegistry();
    context.getBeanProvider(MeterBinder.class).forEach(binder -> binder.bindTo(registry));
    for (Meter meter : registry.getMeters()) {
      Meter.Id id = meter.getId();
      String name = "meter " + id.getName() + " " + id.getType() + " " + id.getTags();
      // The unit is part of the name in Prometheus.
      facts.add(name + " in " + id.getBaseUnit());
      if (id.getType() != Meter.Type.TIMER) {
        meter.measure().forEach(m -> facts.add(name + " " + m.getStatistic() + "=" + m.getValue()));
      }
    }
  }

  /** By reflection, because the indicator's types differ between the two Boots. */
  private void noteHealth(ApplicationContext context) {
    Map<?, ?> details =
        new SpelExpressionParser()
            .parseExpression("health().details")
            .getValue(context.getBean(INDICATOR), Map.class);
    details.forEach(
        (limiter, fields) ->
            ((Map<?, ?>) fields)
                .forEach(
                    (field, value) -> facts.add("health " + limiter + "." + field + "=" + value)));
  }

  private ApplicationContextRunner application(String... properties) {
    return Apps.starter(
            "redis=" + url,
            "prefix=" + prefix,
            "cluster-limiter.url=${redis}",
            "cluster-limiter.key-prefix=${prefix}",
            DB + "limit=3")
        .withPropertyValues(properties)
        .withBean("pool", HikariDataSource.class, StarterSurvey::idlePool);
  }

  /** Nothing borrows from it, so it needs no database. */
  private static HikariDataSource idlePool() {
    HikariDataSource pool = new HikariDataSource();
    pool.setJdbcUrl("jdbc:postgresql://127.0.0.1:1/unused");
    return pool;
  }
}
