package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Permit;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import java.net.http.HttpResponse;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.beans.factory.support.BeanDefinitionRegistry;
import org.springframework.beans.factory.support.RootBeanDefinition;
import org.springframework.boot.SpringBootVersion;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.context.annotation.Import;
import org.springframework.context.annotation.ImportBeanDefinitionRegistrar;
import org.springframework.core.type.AnnotationMetadata;
import org.springframework.http.ResponseEntity;
import org.springframework.web.bind.annotation.ExceptionHandler;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;
import reactor.core.scheduler.Schedulers;

/** Reactive controllers and refusals, on WebFlux and Netty's event loops. */
@ExtendWith(OutputCaptureExtension.class)
class WebFluxTest {
  /** More than Netty has event loops on most machines, so waiters that blocked would stop it. */
  private static final int WAITERS = 20;

  private static WebApp app;

  private static Mono<String> inUse() {
    return Mono.fromSupplier(() -> "in use " + app.reports().stats().inUse());
  }

  /** Boot would choose Tomcat, which is here for the other tests. */
  static class Netty implements ImportBeanDefinitionRegistrar {
    @Override
    public void registerBeanDefinitions(AnnotationMetadata importer, BeanDefinitionRegistry beans) {
      boolean boot3 = SpringBootVersion.getVersion().startsWith("3.");
      beans.registerBeanDefinition(
          "server",
          new RootBeanDefinition(
              "org.springframework.boot."
                  + (boot3 ? "web.embedded.netty" : "reactor.netty")
                  + ".NettyReactiveWebServerFactory"));
    }
  }

  @EnableAutoConfiguration
  @RestController
  @Import({Netty.class, Careful.class})
  static class Reports {
    @GetMapping("/on-loop")
    public String onLoop() {
      return String.valueOf(Schedulers.isInNonBlockingThread());
    }

    @GetMapping("/mono")
    @Limited("reports")
    public Mono<String> mono() {
      return inUse();
    }

    @GetMapping("/flux")
    @Limited("reports")
    public Flux<String> flux() {
      return inUse().flux();
    }

    @GetMapping("/entity-mono")
    @Limited("reports")
    public ResponseEntity<Mono<String>> entityMono() {
      return ResponseEntity.status(201).header("Kept", "yes").body(inUse());
    }

    @GetMapping("/mono-entity-flux")
    @Limited("reports")
    public Mono<ResponseEntity<Flux<String>>> monoOfEntity() {
      return Mono.just(ResponseEntity.ok(inUse().flux()));
    }

    @GetMapping("/endless")
    @Limited("reports")
    public Mono<String> endless() {
      return Mono.never();
    }

    @GetMapping("/hasty")
    @Limited(value = "reports", maxWait = "0")
    public Mono<String> hasty() {
      return inUse();
    }

    @GetMapping("/hasty-stage")
    @Limited(value = "reports", maxWait = "0")
    public CompletableFuture<String> hastyStage() {
      return inUse().toFuture();
    }

    @GetMapping("/hasty-entity")
    @Limited(value = "reports", maxWait = "10ms")
    public ResponseEntity<Flux<String>> hastyEntity() {
      return ResponseEntity.ok(inUse().flux());
    }
  }

  @RestController
  static class Careful {
    @GetMapping("/handled")
    @Limited(value = "reports", maxWait = "0")
    public Mono<String> handled() {
      return inUse();
    }

    @ExceptionHandler
    ResponseEntity<String> busy(RejectedExecutionException refusal) {
      return ResponseEntity.status(429).build();
    }
  }

  @BeforeAll
  static void start() {
    app =
        WebApp.start(
            Reports.class,
            "spring.main.web-application-type=reactive",
            "spring.datasource.url=" + PostgresServer.shared().jdbcUrl());
  }

  @AfterAll
  static void stop() {
    app.close();
  }

  @AfterEach
  void nothingIsLeft() {
    app.awaitInUse(0);
  }

  @ParameterizedTest
  @ValueSource(strings = {"/mono", "/flux", "/entity-mono", "/mono-entity-flux"})
  void requestsWaitWithoutAThreadAndThenRunUnderAPermit(String path) throws Exception {
    Permit held = app.reports().acquire();
    var responses = Flux.range(0, WAITERS).map(i -> app.get(path)).collectList().block();
    Apps.patiently().until(() -> app.reports().stats().waiting() == WAITERS);

    assertThat(app.get("/on-loop").get().body()).isEqualTo("true");
    held.close();

    assertThat(responses).extracting(each -> each.join().body()).containsOnly("in use 1");
  }

  @Test
  void responseKeepsItsStatusAndHeaders() throws Exception {
    HttpResponse<String> response = app.get("/entity-mono").get();

    assertThat(response.statusCode()).isEqualTo(201);
    assertThat(response.headers().firstValue("Kept")).hasValue("yes");
  }

  @Test
  void clientThatLeavesGivesThePermitBack() {
    CompletableFuture<?> request = app.get("/endless");
    app.awaitInUse(1);

    request.cancel(true);

    app.awaitInUse(0);
  }

  @ParameterizedTest
  @ValueSource(strings = {"/hasty", "/hasty-stage", "/hasty-entity"})
  void refusalIs503WithRetryAfterAndNoStackTrace(String path, CapturedOutput log) throws Exception {
    int logged = log.length();
    try (Permit held = app.reports().acquire()) {
      HttpResponse<String> response = app.get(path).get();

      assertThat(response.statusCode()).isEqualTo(503);
      assertThat(response.headers().firstValue("Retry-After")).hasValue("1");
      assertThat(app.get("/handled").get().statusCode()).isEqualTo(429);
    }
    assertThat(log.toString().substring(logged)).doesNotContain("ERROR", "\tat ");
  }
}
