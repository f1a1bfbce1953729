package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.spring.Limited;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.reactivestreams.Publisher;
import org.springframework.boot.test.context.runner.ApplicationContextRunner;
import org.springframework.context.annotation.Bean;
import org.springframework.http.ResponseEntity;
import org.springframework.scheduling.annotation.Async;
import org.springframework.scheduling.annotation.EnableAsync;
import org.springframework.web.context.request.async.DeferredResult;
import reactor.core.publisher.Mono;

class LimitedTest {
  private final ApplicationContextRunner app =
      Apps.starter("cluster-limiter.local=true", "cluster-limiter.limiters.reports.limit=2");

  static class Service {
    @Limited("reports")
    public <T> T call(Callable<T> work) throws Exception {
      return work.call();
    }

    @Limited("reports")
    public void interruptible() throws InterruptedException {}

    @Limited(value = "${limiter:Reports}", weight = 2, maxWait = "${wait:0}")
    public int heavy(Supplier<Integer> work) {
      return work.get();
    }

    @Limited("reports")
    public CompletionStage<String> later(Supplier<CompletionStage<String>> work) {
      return work.get();
    }

    @Limited(value = "reports", maxWait = "${wait:0}")
    public CompletableFuture<String> soon(Supplier<CompletableFuture<String>> work) {
      return work.get();
    }

    @Limited("reports")
    public Mono<Integer> reactive(Supplier<Integer> eagerWork) {
      return Mono.just(eagerWork.get());
    }

    @Limited("reports")
    public Callable<Integer> task(Callable<Integer> work) {
      return work;
    }

    @Limited("reports")
    public CompletionStage<ResponseEntity<String>> response(
        CompletionStage<ResponseEntity<String>> work) {
      return work;
    }

    @Async
    @Limited("reports")
    public CompletableFuture<String> background(Supplier<String> work) {
      return CompletableFuture.completedFuture(work.get());
    }
  }

  private interface Scenario {
    void play(Service service, Limiter limiter) throws Exception;
  }

  private static void play(ApplicationContextRunner app, Scenario scenario) {
    app.withBean(Service.class)
        .run(
            context ->
                scenario.play(context.getBean(Service.class), context.getBean(Limiter.class)));
  }

  @Test
  void methodHoldsItsWeightAndReleasesHoweverItEnds() {
    play(
        app,
        (service, limiter) -> {
          assertThat(service.call(() -> limiter.stats().inUse())).isEqualTo(1);
          assertThat(service.heavy(() -> limiter.stats().inUse())).isEqualTo(2);
          IOException failure = new IOException();
          assertThatThrownBy(
                  () ->
                      service.call(
                          () -> {
                            throw failure;
                          }))
              .isSameAs(failure);
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @Test
  void methodThatGetsNoPermitInTimeDoesNotRun() {
    play(
        app.withPropertyValues("wait=PT0.005S"),
        (service, limiter) -> {
          limiter.acquire();
          assertThatThrownBy(() -> service.heavy(() -> 1))
              .isInstanceOf(RejectedExecutionException.class)
              .hasMessage(
                  "reports: no permit after 5 ms, because of the limit (limit 2; here 1 in use, 0 waiting)");
        });
  }

  @Test
  void interruptIsThrownIfDeclaredAndOtherwiseKept() {
    play(
        app,
        (service, limiter) -> {
          Thread.currentThread().interrupt();
          assertThatThrownBy(service::interruptible).isInstanceOf(InterruptedException.class);
          Thread.currentThread().interrupt();
          Throwable undeclared = catchThrowable(() -> service.heavy(() -> 1));
          assertThat(Thread.interrupted()).isTrue();
          assertThat(undeclared).isInstanceOf(RejectedExecutionException.class);
        });
  }

  @Test
  void stageWaitsWithoutAThreadAndHoldsUntilItEnds() {
    play(
        app,
        (service, limiter) -> {
          Permit all = limiter.acquire(2);
          CompletableFuture<String> work = new CompletableFuture<>();
          CountDownLatch started = new CountDownLatch(1);
          CompletionStage<String> result =
              service.later(
                  () -> {
                    started.countDown();
                    return work;
                  });
          CompletionStage<String> abandoned = service.later(() -> work);
          assertThat(limiter.stats().waiting()).isEqualTo(2);
          abandoned.toCompletableFuture().cancel(false);
          assertThat(limiter.stats().waiting()).isEqualTo(1);
          assertThat(started.getCount()).isOne();

          all.close();
          started.await();
          assertThat(limiter.stats().inUse()).isEqualTo(1);
          work.complete("done");
          assertThat(result.toCompletableFuture().get()).isEqualTo("done");
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @ParameterizedTest
  @ValueSource(strings = {"0", "20ms"})
  void maxWaitFailsAWaitingStageAndSparesARunningOne(String wait) {
    play(
        app.withPropertyValues("wait=" + wait),
        (service, limiter) -> {
          CompletableFuture<String> work = new CompletableFuture<>();
          CompletableFuture<String> running = service.soon(() -> work);
          limiter.acquire();

          // This call's time runs out after the first one's would have.
          assertThatThrownBy(service.soon(() -> work)::get)
              .hasCauseInstanceOf(RejectedExecutionException.class);
          assertThat(limiter.stats().waiting()).isZero();
          assertThat(limiter.stats().refusalCount()).isOne();
          work.complete("done");
          assertThat(running.get()).isEqualTo("done");
          assertThat(limiter.stats().inUse()).isEqualTo(1);
        });
  }

  @ParameterizedTest
  @ValueSource(strings = {"0", "1m", ""})
  void stageThatThrowsOrIsCancelledReleases(String wait) {
    play(
        app.withPropertyValues("wait=" + wait),
        (service, limiter) -> {
          assertThatThrownBy(
                  service.soon(
                          () -> {
                            throw new ArithmeticException();
                          })
                      ::get)
              .hasCauseInstanceOf(ArithmeticException.class);
          CompletableFuture<String> work = new CompletableFuture<>();
          service.soon(() -> work).cancel(true);
          assertThat(work).isCancelled();
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @Test
  void reactiveMethodIsCalledUnderThePermitOfEachSubscription() {
    play(
        app,
        (service, limiter) -> {
          AtomicInteger calls = new AtomicInteger();
          Mono<Integer> failsOnce =
              service.reactive(() -> limiter.stats().inUse() / calls.getAndIncrement());
          assertThat(calls).hasValue(0);

          assertThat(failsOnce.retry(1).block()).isOne();
          assertThat(calls).hasValue(2);
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @Test
  void callablesCanBeGatheredBeyondTheLimitAndEachRunsUnderAPermit() {
    play(
        app,
        (service, limiter) -> {
          List<Callable<Integer>> tasks =
              Stream.generate(() -> service.task(() -> limiter.stats().inUse())).limit(3).toList();
          assertThat(limiter.stats().inUse()).isZero();

          assertThat(tasks).extracting(Callable::call).containsOnly(1);
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @Test
  void stageThatCannotBeCancelledKeepsItsPermit() {
    play(
        app,
        (service, limiter) -> {
          CompletableFuture<ResponseEntity<String>> work = new CompletableFuture<>();
          service.response(work.minimalCompletionStage()).toCompletableFuture().cancel(true);
          assertThat(limiter.stats().inUse()).isOne();
          work.complete(null);
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  static class Deferring {
    @Limited("reports")
    public DeferredResult<String> run() {
      return new DeferredResult<>();
    }
  }

  @Test
  void deferredResultOutsideAControllerGetsAWarning() {
    try (Logged log = new Logged("LimitedMethod")) {
      app.withBean(Deferring.class).run(context -> assertThat(context).hasNotFailed());

      assertThat(log.lines)
          .singleElement()
          .asString()
          .startsWith("WARNING @Limited on Deferring.run holds its permit only until it returns");
    }
  }

  @EnableAsync
  static class WithExecutor {
    @Bean
    Executor taskExecutor() {
      return task -> new Thread(task, "executor").start();
    }
  }

  @Test
  void asyncMethodWaitsAndRunsOnItsExecutor() {
    play(
        app.withUserConfiguration(WithExecutor.class),
        (service, limiter) -> {
          Permit all = limiter.acquire(2);
          CompletableFuture<String> result =
              service.background(
                  () -> Thread.currentThread().getName() + " " + limiter.stats().inUse());
          Apps.patiently().until(() -> limiter.stats().waiting() == 1);
          all.close();
          assertThat(result.get()).isEqualTo("executor 1");
          assertThat(limiter.stats().inUse()).isZero();
        });
  }

  @Test
  void outageIsNotReportedAsNoRoom() {
    try (TcpProxy network = TcpProxy.to(RedisServer.shared())) {
      play(
          Apps.starter(
              "cluster-limiter.url=" + network.url(),
              "cluster-limiter.limiters.reports.limit=2",
              "cluster-limiter.limiters.reports.name=limited-outage",
              "wait=10ms"),
          (service, limiter) -> {
            network.refuse();
            Apps.patiently().until(() -> !limiter.stats().isReachable());
            assertThatThrownBy(() -> service.heavy(() -> 1))
                .isInstanceOf(LimiterUnavailableException.class);
            assertThatThrownBy(service.soon(CompletableFuture::new)::get)
                .hasCauseInstanceOf(LimiterUnavailableException.class);
          });
    }
  }

  interface Port<T> {
    @Limited("mine")
    int inUse(T limiter);
  }

  static class Adapter implements Port<Limiter> {
    @Override
    public int inUse(Limiter limiter) {
      return limiter.stats().inUse();
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  @SuppressWarnings("unchecked")
  void annotationOnAnInterfaceFindsTheApplicationsOwnLimiter(boolean classProxies) {
    Limiter mine = LocalLimiter.builder("mine", 1).build();
    app.withPropertyValues("spring.aop.proxy-target-class=" + classProxies)
        .withBean(Adapter.class)
        .withBean("anyName", Limiter.class, () -> mine)
        .run(context -> assertThat(context.getBean(Port.class).inUse(mine)).isEqualTo(1));
  }

  static class Reports {
    // example: spring-limited
    @Limited(value = "reports", maxWait = "2s")
    public String render(String month) {
      return "Report for " + month;
    }

    // end example
  }

  @Test
  void guidesExampleWaitsForRoom() {
    app.withBean(Reports.class)
        .run(
            context -> {
              Limiter limiter = context.getBean(Limiter.class);
              Permit all = limiter.acquire(2);
              limiter.onDemand(all::close);
              assertThat(context.getBean(Reports.class).render("May")).isEqualTo("Report for May");
              assertThat(limiter.stats().waitCount()).isOne();
            });
  }

  static class Misspelt {
    @Limited("report")
    public void run() {}
  }

  static class Weightless {
    @Limited(value = "reports", weight = 0)
    public void run() {}
  }

  static class Hasty {
    @Limited(value = "reports", maxWait = "-1s")
    public void run() {}
  }

  static class Private {
    @Limited("reports")
    private void run() {}
  }

  static class Final {
    @Limited("reports")
    public final void run() {}
  }

  static class Reactive {
    @Limited("reports")
    public Publisher<String> run() {
      return Mono.empty();
    }
  }

  static class Polled {
    @Limited("reports")
    public Future<String> run() {
      return new CompletableFuture<>();
    }
  }

  static Stream<Arguments> misuses() {
    return Stream.of(
        arguments(Misspelt.class, "names no limiter: 'report'. Did you mean reports?"),
        arguments(Weightless.class, "must be at least 1, but is '0'"),
        arguments(Hasty.class, "must be zero or more, but is '-1s'"),
        arguments(Private.class, "the method is private"),
        arguments(Final.class, "the method is final"),
        arguments(Reactive.class, "not Publisher"),
        arguments(Polled.class, "not Future"));
  }

  @ParameterizedTest
  @MethodSource("misuses")
  void annotationThatCannotWorkStopsStartUp(Class<?> bean, String advice) {
    assertThat(Apps.refusal(app.withBean(bean)))
        .contains("@Limited on " + bean.getSimpleName() + ".run", advice);
  }
}
