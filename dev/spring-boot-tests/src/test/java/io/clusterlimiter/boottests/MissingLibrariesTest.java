package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.spring.Limited;
import java.io.File;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.autoconfigure.AutoConfigurations;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import reactor.core.publisher.Mono;

/** The starter in applications that lack what the other tests have on their classpath. */
class MissingLibrariesTest {
  static class Reports {
    @Limited("reports")
    public Callable<Mono<Integer>> task(Limiter limiter) {
      return () -> Mono.just(limiter.stats().inUse());
    }

    @Limited("reports")
    public Mono<Integer> mono(Limiter limiter) {
      return Mono.just(limiter.stats().inUse());
    }
  }

  /** Runs in the class loader that lacks them. */
  public static class App implements Runnable {
    @Override
    public void run() {
      // Not from Apps, which needs Micrometer.
      new ApplicationContextRunner()
          .withConfiguration(AutoConfigurations.of(ClusterLimiterAutoConfiguration.class))
          .withPropertyValues(
              "cluster-limiter.local=true", "cluster-limiter.limiters.reports.limit=1")
          .withBean(Reports.class)
          .run(
              context -> {
                Limiter limiter = context.getBean(Limiter.class);
                Reports reports = context.getBean(Reports.class);
                assertThat(reports.task(limiter).call().block()).isOne();
                assertThat(reports.mono(limiter).block()).isOne();
              });
    }
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "spring-webmvc|tomcat-embed",
        "spring-web|tomcat-embed|spring-jdbc|HikariCP|micrometer-core|spring-boot-(actuator|health)"
      })
  void limitsMethodsWithout(String jars) throws Exception {
    List<URL> kept = new ArrayList<>();
    String[] classpath = System.getProperty("java.class.path").split(File.pathSeparator);
    for (String entry : classpath) {
      if (!new File(entry).getName().matches("(" + jars + ").*")) {
        kept.add(new File(entry).toURI().toURL());
      }
    }
    assertThat(kept).hasSizeLessThan(classpath.length);

    Thread thread = Thread.currentThread();
    ClassLoader own = thread.getContextClassLoader();
    try (URLClassLoader loader =
        new URLClassLoader(kept.toArray(URL[]::new), ClassLoader.getPlatformClassLoader())) {
      thread.setContextClassLoader(loader);
      ((Runnable) loader.loadClass(App.class.getName()).getConstructor().newInstance()).run();
    } finally {
      thread.setContextClassLoader(own);
    }
  }
}
