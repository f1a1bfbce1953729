package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.Ports;
import io.clusterlimiter.testkit.RedisCluster;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RedisSentinel;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.RedisTls;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.boot.autoconfigure.AutoConfigurations;
import org.springframework.boot.autoconfigure.ssl.SslAutoConfiguration;
import org.springframework.boot.ssl.SslBundle;
import org.springframework.boot.ssl.pem.PemSslStoreBundle;
import org.springframework.boot.ssl.pem.PemSslStoreDetails;
import org.springframework.boot.test.context.FilteredClassLoader;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;

/**
 * Without a URL of its own, the starter joins the Redis that {@code spring.data.redis} or a
 * connection details bean names.
 */
class ApplicationRedisTest {
  private static final String PASSWORD = "hunter2@#/%41+?a=b:";

  private static RedisProcess redis;

  @BeforeAll
  static void startRedis() {
    redis = RedisProcess.start("requirepass '" + PASSWORD + "'");
    redis.command("ACL", "SETUSER", "app", "on", ">hunter2@app", "~*", "&*", "+@all");
  }

  @AfterAll
  static void stopRedis() {
    redis.close();
  }

  @Test
  void hostPortPasswordAndDatabase() {
    joins(
        redis,
        3,
        "host=" + redis.host(),
        "port=" + redis.port(),
        "password=" + PASSWORD,
        "database=3");
  }

  @Test
  void userName() {
    joins(
        redis,
        4,
        "host=" + redis.host(),
        "port=" + redis.port(),
        "username=app",
        "password=hunter2@app",
        "database=4");
  }

  @Test
  void urlReplacesTheOtherProperties() {
    joins(
        redis,
        5,
        "url=redis://app:hunter2%40app@" + redis.host() + ":" + redis.port() + "/5",
        "port=" + Ports.free(),
        "password=wrong",
        "database=6");
  }

  @Test
  void sentinel() {
    try (RedisSentinel sentinel = RedisSentinel.start()) {
      joins(
          sentinel.primary(),
          2,
          "sentinel.master=" + RedisSentinel.MASTER_NAME,
          "sentinel.nodes=" + addresses(sentinel.sentinels()),
          "database=2");
      Map<String, Object> sentinels =
          Map.of(
              "Master",
              RedisSentinel.MASTER_NAME,
              "Nodes",
              DetailsBeans.nodes(sentinel.sentinels()),
              "Database",
              3);
      joins(
          sentinel.primary(),
          3,
          withBean(app(), Map.of("Sentinel", sentinels, "Standalone", nowhere())));
    }
  }

  @Test
  void cluster() {
    try (RedisCluster cluster = RedisCluster.start()) {
      app("cluster.nodes=" + addresses(cluster.nodes()))
          .run(
              context -> {
                context.getBean(Limiter.class).acquire().close();
                assertThat(cluster.nodes())
                    .anyMatch(node -> !node.list("KEYS", "*orders*").isEmpty());
              });
      withBean(app(), Map.of("Cluster", Map.of("Nodes", DetailsBeans.nodes(cluster.nodes()))))
          .withPropertyValues("cluster-limiter.key-prefix=bean:")
          .run(
              context -> {
                context.getBean(Limiter.class).acquire().close();
                assertThat(cluster.nodes())
                    .anyMatch(node -> !node.list("KEYS", "bean:*").isEmpty());
              });
    }
  }

  @Test
  void tlsTrustsItsBundleAndNothingElse() {
    try (RedisTls tls = RedisTls.start()) {
      String port = "port=" + tls.port();
      app("host=localhost", port, "ssl.bundle=redis", "database=1")
          .withConfiguration(AutoConfigurations.of(SslAutoConfiguration.class))
          .withPropertyValues(
              "spring.ssl.bundle.pem.redis.truststore.certificate=" + tls.certificate().toUri())
          .run(
              context -> {
                context.getBean(Limiter.class).acquire().close();
                assertThat(tls.server().info("keyspace")).containsOnlyKeys("db1");
              });
      app("host=localhost", port, "ssl.enabled=true")
          .run(context -> assertThat(context).getFailure().hasStackTraceContaining("certif"));

      PemSslStoreDetails trust =
          PemSslStoreDetails.forCertificate(tls.certificate().toUri().toString());
      SslBundle bundle = SslBundle.of(new PemSslStoreBundle(null, trust));
      Map<String, Object> server = Map.of("Host", "localhost", "Port", tls.port(), "Database", 2);
      // Boot 3 asks the server for its bundle, and Boot 4 the bean.
      Map<String, Object> withBundle = new HashMap<>(server);
      withBundle.put("SslBundle", bundle);
      joins(
          tls.server(), 2, withBean(app(), Map.of("Standalone", withBundle, "SslBundle", bundle)));
      withBean(app("url=rediss://localhost:" + Ports.free()), Map.of("Standalone", server))
          .run(context -> assertThat(context).getFailure().hasStackTraceContaining("certif"));
    }
  }

  @Test
  void ownUrlPrefixAndServiceComeFirst() {
    RedisServer own = RedisServer.shared();
    withBean(app("host=" + redis.host(), "port=" + redis.port()), Map.of("Standalone", nowhere()))
        .withPropertyValues(
            "cluster-limiter.url=" + own.url(),
            "cluster-limiter.key-prefix=shop:",
            "spring.application.name=app",
            "cluster-limiter.service=checkout")
        .run(
            context -> {
              try (RedisLimiterAdmin admin = RedisLimiterAdmin.connect(own.url(), "shop:")) {
                assertThat(admin.status("orders").orElseThrow().members())
                    .extracting(LimiterStatus.Member::service)
                    .containsExactly("checkout");
              }
            });
  }

  @Test
  @ExtendWith(OutputCaptureExtension.class)
  void wrongPasswordStopsStartUpAndIsNotShown(CapturedOutput output) {
    ApplicationContextRunner app =
        app("host=" + redis.host(), "port=" + redis.port(), "password=hunter2");

    assertThat(Apps.refusal(app)).contains("WRONGPASS");
    assertThat(output.getAll()).doesNotContain("hunter2");
  }

  @Test
  void detailsBeanReplacesTheProperties() {
    Map<String, Object> server = Map.of("Host", redis.host(), "Port", redis.port(), "Database", 7);
    joins(
        redis,
        7,
        withBean(
            app("port=" + Ports.free(), "password=wrong", "database=8", "ssl.enabled=true"),
            Map.of("Standalone", server, "Username", "app", "Password", "hunter2@app")));
  }

  @Test
  void bootsOwnDetailsBeanDoesNotMakeLocalhostTheDefault() {
    // Should the bean be asked after all, it leads to a closed port.
    Object bootsOwn = DetailsBeans.bootsOwn(Ports.free());
    assertThat(Apps.refusal(app().withBean(DetailsBeans.TYPE, () -> bootsOwn)))
        .startsWith("cluster-limiter.url is not set");
    joins(
        redis,
        9,
        app("host=" + redis.host(), "port=" + redis.port(), "password=" + PASSWORD, "database=9")
            .withBean(DetailsBeans.TYPE, () -> bootsOwn));
  }

  @Test
  void badDetailsStopStartUpWithoutThePassword() {
    assertThat(Apps.refusal(withBean(app(), Map.of("Password", "hunter2"))))
        .contains("connection details bean names no standalone server");
    Map<String, Object> url = Map.of("Host", "redis://:hunter2@127.0.0.1", "Port", 1);
    assertThat(Apps.refusal(withBean(app(), Map.of("Standalone", url))))
        .contains("connection details bean must give a host name");
    assertThat(
            Apps.refusal(
                withBean(app(), Map.of("Standalone", nowhere()))
                    .withBean("second", DetailsBeans.TYPE, () -> DetailsBeans.of(Map.of()))))
        .contains("Mark one @Primary");
  }

  @Test
  void propertiesServeWhereTheDetailsTypeIsAbsent() {
    joins(
        redis,
        10,
        app("host=" + redis.host(), "port=" + redis.port(), "password=" + PASSWORD, "database=10")
            .withClassLoader(new FilteredClassLoader(DetailsBeans.TYPE.getPackageName())));
  }

  private static Map<String, Object> nowhere() {
    return Map.of("Host", "127.0.0.1", "Port", Ports.free());
  }

  private static ApplicationContextRunner withBean(
      ApplicationContextRunner app, Map<String, Object> details) {
    return app.withBean("details", DetailsBeans.TYPE, () -> DetailsBeans.of(details));
  }

  private static void joins(RedisServer server, int database, String... properties) {
    joins(server, database, app(properties));
  }

  private static void joins(RedisServer server, int database, ApplicationContextRunner app) {
    assertThat(server.info("keyspace")).doesNotContainKey("db" + database);
    app.run(
        context -> {
          context.getBean(Limiter.class).acquire().close();
          assertThat(server.info("keyspace")).containsKey("db" + database);
        });
  }

  private static ApplicationContextRunner app(String... properties) {
    return Apps.starter("cluster-limiter.limiters.orders.limit=2")
        .withPropertyValues(
            Arrays.stream(properties).map("spring.data.redis."::concat).toArray(String[]::new));
  }

  private static String addresses(List<RedisProcess> nodes) {
    return nodes.stream()
        .map(node -> node.host() + ":" + node.port())
        .collect(Collectors.joining(", "));
  }
}
