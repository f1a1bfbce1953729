package io.clusterlimiter.boottests;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Permit;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.PostgresServer;
import java.io.IOException;
import java.net.http.HttpResponse;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.context.annotation.Import;
import org.springframework.http.ResponseEntity;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.web.bind.annotation.ExceptionHandler;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.context.request.async.DeferredResult;
import org.springframework.web.context.request.async.WebAsyncTask;
import org.springframework.web.servlet.ModelAndView;
import org.springframework.web.servlet.mvc.method.annotation.SseEmitter;
import org.springframework.web.servlet.mvc.method.annotation.StreamingResponseBody;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/** Asynchronous controllers and refusals, on Spring MVC and Tomcat. */
@ExtendWith(OutputCaptureExtension.class)
class ServletTest {
  private static final int THREADS = 2;

  private static WebApp app;
  private static volatile CompletableFuture<Boolean> began;
  private static volatile CompletableFuture<String> result;

  /** Ignores interrupts, as a query does. */
  private static String work() {
    return workLater().join();
  }

  private static CompletableFuture<String> workLater() {
    CompletableFuture<String> mine = result; // The test replaces it once this has begun.
    began.complete(true);
    return mine;
  }

  private static StreamingResponseBody streamedWork() {
    return out -> out.write(work().getBytes(UTF_8));
  }

  private static DeferredResult<String> deferredWork(long timeout) {
    DeferredResult<String> deferred = new DeferredResult<>(timeout);
    workLater()
        .whenComplete(
            (text, failure) -> {
              if (failure == null) {
                deferred.setResult(text);
              } else {
                deferred.setErrorResult(failure);
              }
            });
    return deferred;
  }

  static class Service {
    @Limited("reports")
    public StreamingResponseBody stream() {
      return streamedWork();
    }

    @Limited("reports")
    public String plain() {
      return "ran";
    }
  }

  @EnableAutoConfiguration
  @RestController
  @Import({Service.class, Careful.class})
  static class Reports {
    private final Service service;
    private final JdbcTemplate database;

    Reports(Service service, JdbcTemplate database) {
      this.service = service;
      this.database = database;
    }

    @GetMapping("/callable")
    @Limited("reports")
    public Callable<String> callable() {
      return ServletTest::work;
    }

    @GetMapping("/task")
    @Limited("reports")
    public WebAsyncTask<String> task() {
      return new WebAsyncTask<>(ServletTest::work);
    }

    @GetMapping("/deferred")
    @Limited("reports")
    public DeferredResult<String> deferred() {
      return deferredWork(0);
    }

    @GetMapping("/emitter")
    @Limited("reports")
    public SseEmitter emitter() {
      SseEmitter emitter = new SseEmitter(0L);
      workLater()
          .thenAccept(
              text -> {
                try {
                  emitter.send(text);
                  emitter.complete();
                } catch (IOException e) {
                  emitter.completeWithError(e);
                }
              });
      return emitter;
    }

    @GetMapping("/stream")
    @Limited("reports")
    public ResponseEntity<StreamingResponseBody> stream() {
      return ResponseEntity.ok(streamedWork());
    }

    @GetMapping("/entity-mono")
    @Limited("reports")
    public ResponseEntity<Mono<String>> entityMono() {
      return ResponseEntity.ok(Mono.fromFuture(ServletTest::workLater));
    }

    @GetMapping("/entity-flux")
    @Limited("reports")
    public ResponseEntity<Flux<String>> entityFlux() {
      return ResponseEntity.ok(Mono.fromFuture(ServletTest::workLater).flux());
    }

    @GetMapping("/mono")
    @Limited("reports")
    public Mono<String> mono() {
      return Mono.fromFuture(workLater());
    }

    @GetMapping("/undeclared")
    @Limited("reports")
    public Object undeclared() {
      return (Callable<String>) ServletTest::work;
    }

    @GetMapping("/two-rounds")
    @Limited("reports")
    public Callable<ResponseEntity<StreamingResponseBody>> twoRounds() {
      return () -> ResponseEntity.ok(streamedWork());
    }

    @GetMapping("/stage-stream")
    @Limited("reports")
    public CompletableFuture<ResponseEntity<StreamingResponseBody>> stageOfStream() {
      return CompletableFuture.completedFuture(ResponseEntity.ok(streamedWork()));
    }

    @GetMapping("/service-stream")
    public StreamingResponseBody serviceStream() {
      return service.stream();
    }

    @GetMapping("/service-in-callable")
    public Callable<String> serviceInCallable() {
      return service::plain;
    }

    @GetMapping("/callable-deferred")
    @Limited("reports")
    public Callable<DeferredResult<String>> callableOfDeferred() {
      return () -> deferredWork(0);
    }

    @GetMapping("/forward")
    @Limited("reports")
    public Callable<ModelAndView> forward() {
      return () -> new ModelAndView("forward:/service-in-callable");
    }

    @GetMapping("/dropped")
    public String dropped() {
      service.stream();
      service.stream();
      return "dropped";
    }

    @GetMapping("/slow-task")
    @Limited("reports")
    public WebAsyncTask<String> slowTask() {
      return new WebAsyncTask<>(500, ServletTest::work);
    }

    @GetMapping("/slow-deferred")
    @Limited("reports")
    public DeferredResult<String> slowDeferred() {
      return deferredWork(1);
    }

    @GetMapping("/hasty")
    @Limited(value = "reports", maxWait = "0")
    public String hasty() {
      return "ran";
    }

    @GetMapping("/hasty-stage")
    @Limited(value = "reports", maxWait = "10ms")
    public CompletableFuture<String> hastyStage() {
      return CompletableFuture.completedFuture("ran");
    }

    @GetMapping("/hasty-mono")
    @Limited(value = "reports", maxWait = "0")
    public Mono<String> hastyMono() {
      return Mono.just("ran");
    }

    @GetMapping("/query")
    public String query() {
      return database.queryForObject("select 'ran'", String.class);
    }

    @GetMapping("/own-executor")
    public String ownExecutor() {
      throw new RejectedExecutionException("Not a limiter's");
    }
  }

  @RestController
  static class Careful {
    @GetMapping("/handled")
    @Limited(value = "reports", maxWait = "0")
    public String handled() {
      return "ran";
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
            "spring.main.web-application-type=servlet",
            "spring.task.execution.pool.core-size=" + THREADS,
            "spring.datasource.url=" + PostgresServer.shared().jdbcUrl(),
            "spring.datasource.hikari.connection-timeout=250",
            "cluster-limiter.limiters.db.limit=1",
            "cluster-limiter.limiters.db.data-source=dataSource");
  }

  @AfterAll
  static void stop() {
    app.close();
  }

  @BeforeEach
  void prepareWork() {
    began = new CompletableFuture<>();
    result = new CompletableFuture<>();
  }

  @AfterEach
  void nothingIsLeft() {
    result.complete("late");
    app.awaitInUse(0);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "/callable",
        "/task",
        "/deferred",
        "/emitter",
        "/stream",
        "/entity-mono",
        "/entity-flux",
        "/mono",
        "/undeclared",
        "/two-rounds",
        "/stage-stream",
        "/service-stream",
        "/callable-deferred"
      })
  void permitIsHeldUntilTheWorkEnds(String path) throws Exception {
    CompletableFuture<HttpResponse<String>> first = app.get(path);
    began.get();
    CompletableFuture<String> firstResult = result;
    prepareWork();

    CompletableFuture<HttpResponse<String>> second = app.get(path);
    Apps.patiently().until(() -> app.reports().stats().waiting() == 1 || began.isDone());
    assertThat(app.get("/hasty").get().statusCode()).isEqualTo(503);
    assertThat(began).isNotDone();

    firstResult.complete("one");
    assertThat(first.get().body()).contains("one");
    result.complete("two");
    assertThat(second.get().body()).contains("two");
  }

  @ParameterizedTest
  @ValueSource(strings = {"/callable", "/deferred", "/stream", "/entity-mono"})
  void workThatFailsGivesItsPermitBack(String path) throws Exception {
    result.completeExceptionally(new ArithmeticException());

    assertThat(app.get(path).get().statusCode()).isEqualTo(500);
  }

  @Test
  void callableThatOutlivesItsRequestKeepsThePermit() throws Exception {
    CompletableFuture<HttpResponse<String>> timedOut = app.get("/slow-task");
    began.get();

    assertThat(timedOut.get().statusCode()).isEqualTo(503);
    assertThat(app.get("/hasty").get().statusCode()).isEqualTo(503);
  }

  @Test
  void callableInTheExecutorsQueueKeepsNoPermitFromThoseAheadOfIt() throws Exception {
    Permit held = app.reports().acquire();
    result.complete("done");
    CompletableFuture<HttpResponse<String>> queued = app.get("/callable");
    Apps.patiently().until(() -> app.reports().stats().waiting() == 1);
    var ahead = Stream.generate(() -> app.get("/service-in-callable")).limit(THREADS).toList();
    Apps.patiently().until(() -> app.reports().stats().waiting() == 1 + THREADS);

    held.close();

    assertThat(queued.get().body()).isEqualTo("done");
    assertThat(ahead).extracting(each -> each.join().body()).containsOnly("ran");
  }

  @Test
  void workAfterAForwardIsNotTheMethods() throws Exception {
    assertThat(app.get("/forward").get().body()).isEqualTo("ran");
  }

  @Test
  void resultThatNeverComesOrIsNeverServedKeepsNoPermit() throws Exception {
    assertThat(app.get("/slow-deferred").get().statusCode()).isEqualTo(503);
    app.awaitInUse(0);
    assertThat(app.get("/dropped").get().body()).isEqualTo("dropped");
    app.awaitInUse(0);
  }

  @ParameterizedTest
  @ValueSource(strings = {"/hasty", "/hasty-stage", "/hasty-mono", "/query"})
  void refusalIs503WithRetryAfterAndNoStackTrace(String path, CapturedOutput log) throws Exception {
    int logged = log.length();
    try (Permit report = app.reports().acquire();
        Permit connection = Apps.limiter(app.context(), "db").acquire()) {
      HttpResponse<String> response = app.get(path).get();

      assertThat(response.statusCode()).isEqualTo(503);
      assertThat(response.headers().firstValue("Retry-After")).hasValue("1");
      assertThat(response.body()).doesNotContain("limit");
    }
    assertThat(log.toString().substring(logged)).doesNotContain("ERROR", "\tat ");
  }

  @Test
  void applicationsOwnHandlerAndOwnFailuresAreLeftAlone() throws Exception {
    try (Permit report = app.reports().acquire()) {
      assertThat(app.get("/handled").get().statusCode()).isEqualTo(429);
      assertThat(app.get("/own-executor").get().statusCode()).isEqualTo(500);
    }
  }
}
