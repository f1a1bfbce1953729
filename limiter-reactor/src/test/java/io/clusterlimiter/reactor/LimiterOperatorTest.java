package io.clusterlimiter.reactor;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.QueueFullException;
import io.clusterlimiter.local.LocalLimiter;
import io.micrometer.context.ContextRegistry;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.reactivestreams.Subscription;
import reactor.core.Disposable;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Hooks;
import reactor.core.publisher.Mono;
import reactor.core.publisher.Sinks;

class LimiterOperatorTest {
  private final Limiter limiter = LocalLimiter.builder("reports", 2).maxWaiters(2).build();
  private final LimiterOperator operator = LimiterOperator.of(limiter);
  private final Mono<Integer> inUse = Mono.fromSupplier(() -> limiter.stats().inUse());

  @AfterEach
  void nothingIsLeft() {
    await().until(() -> limiter.stats().inUse() + limiter.stats().waiting() == 0);
    limiter.close();
  }

  private static Mono<String> render(String month) {
    return Mono.just("Report for " + month);
  }

  @Test
  void manualsExampleRuns() {
    // example: reactor
    LimiterOperator reports = LimiterOperator.of(limiter).withMaxWait(Duration.ofSeconds(2));

    Mono<String> report = render("May").transform(reports::limit);
    // end example

    assertThat(report.block()).isEqualTo("Report for May");
    assertThat(Flux.just(1, 2).transform(reports::limit).collectList().block()).hasSize(2);
  }

  @Test
  void eachSubscriptionTakesItsOwnPermitAndAssemblyTakesNone() {
    Mono<Integer> endless = operator.limit(Mono.never());
    assertThat(limiter.stats().inUse()).isZero();

    List<Disposable> running = List.of(endless.subscribe(), endless.subscribe());

    assertThat(limiter.stats().inUse()).isEqualTo(2);
    running.forEach(Disposable::dispose);
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void permitIsBackBeforeTheSubscriberHearsOfTheEnd() {
    LimiterOperator all = operator.withWeight(2).withMaxWait(Duration.ZERO);
    Mono<Integer> next = all.limit(inUse);

    assertThat(next.flatMap(first -> next).block()).isEqualTo(2);
    assertThat(all.limit(Mono.empty()).then(next).block()).isEqualTo(2);
    assertThat(all.limit(Flux.just(0)).concatWith(next).blockLast()).isEqualTo(2);
    assertThat(
            all.limit(Mono.<Integer>error(new ArithmeticException()))
                .onErrorResume(ArithmeticException.class, failure -> next)
                .block())
        .isEqualTo(2);
  }

  @Test
  void fluxHoldsItsPermitBetweenElementsAndKeepsToTheDemandMadeWhileItWaited() throws Exception {
    Permit all = limiter.acquire(2);
    List<Long> requests = new ArrayList<>();
    Sinks.Many<Integer> rows = Sinks.many().unicast().onBackpressureBuffer();
    CompletableFuture<List<Integer>> two =
        operator.limit(rows.asFlux().doOnRequest(requests::add)).take(2).collectList().toFuture();
    rows.tryEmitNext(1).orThrow();
    assertThat(rows.currentSubscriberCount()).isZero();

    all.close();
    await().until(() -> rows.currentSubscriberCount() == 1);
    assertThat(limiter.stats().inUse()).isOne();
    rows.tryEmitNext(2).orThrow();

    assertThat(two.get()).containsExactly(1, 2);
    assertThat(requests).containsExactly(2L);
  }

  @Test
  void cancelStopsAnEndlessSourceThatEmitsWithinTheRequest() {
    Flux<Integer> endless = Flux.generate(sink -> sink.next(1));

    assertThat(operator.limit(endless).next().block()).isOne();
  }

  @Test
  void cancelledWaiterLeavesTheQueueAndItsWorkNeverStarts() throws Exception {
    AtomicInteger started = new AtomicInteger();
    try (Permit all = limiter.acquire(2)) {
      Disposable waiter = operator.limit(Mono.fromRunnable(started::incrementAndGet)).subscribe();
      assertThat(limiter.stats().waiting()).isOne();

      waiter.dispose();

      assertThat(limiter.stats().waiting()).isZero();
    }
    assertThat(operator.withWeight(2).limit(inUse).block()).isEqualTo(2);
    assertThat(started).hasValue(0);
  }

  @Test
  void cancelLeavesThePermitWithWorkThatIsStillStarting() throws Exception {
    CompletableFuture<Boolean> starting = new CompletableFuture<>();
    CompletableFuture<Boolean> goOn = new CompletableFuture<>();
    Permit all = limiter.acquire(2);
    Disposable call =
        operator.limit(Mono.fromSupplier(() -> starting.complete(true) && goOn.join())).subscribe();
    all.close();
    starting.get();

    call.dispose();

    assertThat(limiter.stats().inUse()).isOne();
    goOn.complete(true);
  }

  @Test
  void cancelLeavesThePermitWithASourceThatWorksWithinALaterRequest() throws Exception {
    CompletableFuture<Boolean> working = new CompletableFuture<>();
    CompletableFuture<Boolean> goOn = new CompletableFuture<>();
    CompletableFuture<Subscription> subscribed = new CompletableFuture<>();
    operator
        .limit(Flux.generate(sink -> sink.next(working.complete(true) && goOn.join())))
        .subscribe(null, null, null, subscribed::complete);
    new Thread(() -> subscribed.join().request(1)).start();
    working.get();

    subscribed.get().cancel();

    assertThat(limiter.stats().inUse()).isOne();
    goOn.complete(true);
  }

  @ParameterizedTest
  @ValueSource(longs = {0, 20})
  void maxWaitFailsAWaiterAndSparesWorkThatHasBegun(long millis) {
    LimiterOperator hasty = operator.withWeight(2).withMaxWait(Duration.ofMillis(millis));
    Sinks.One<String> work = Sinks.one();
    CompletableFuture<String> running = hasty.limit(work.asMono()).toFuture();

    assertThatThrownBy(hasty.limit(inUse)::block)
        .isInstanceOf(NoPermitException.class)
        .hasMessage(
            "reports: no permit after %d ms, because of the limit (limit 2; here 2 in use, 0 waiting)",
            millis);

    assertThat(limiter.stats().refusalCount()).isOne();
    work.tryEmitValue("done").orThrow();
    assertThat(running.join()).isEqualTo("done");
  }

  @Test
  void limitersOwnRefusalsAreSignalledNotThrown() throws Exception {
    Permit all = limiter.acquire(2);
    CompletableFuture<Integer> waiting = operator.limit(inUse).toFuture();
    operator.limit(inUse).toFuture();

    assertThatThrownBy(operator.limit(inUse).toFuture()::join)
        .hasCauseInstanceOf(QueueFullException.class);
    limiter.close();
    assertThatThrownBy(waiting::join).hasCauseInstanceOf(IllegalStateException.class);
    Mono<Integer> afterClosing = operator.limit(inUse);
    assertThatIllegalStateException().isThrownBy(afterClosing::block);
    all.close();
  }

  @Test
  void fatalErrorAtTheStartReachesTheSubscriberAndFreesThePermit() {
    Mono<Integer> broken =
        Mono.defer(
            () -> {
              throw new NoClassDefFoundError("gone");
            });

    assertThatThrownBy(operator.limit(broken).toFuture()::join)
        .hasCauseInstanceOf(NoClassDefFoundError.class);
  }

  @Test
  void contextAndPropagatedThreadLocalsReachWorkThatWaited() throws Exception {
    ThreadLocal<String> user = new ThreadLocal<>();
    ContextRegistry.getInstance().registerThreadLocalAccessor("user", user);
    Hooks.enableAutomaticContextPropagation();
    try {
      Permit all = limiter.acquire(2);
      CompletableFuture<String> seen =
          operator
              .limit(Mono.deferContextual(view -> Mono.just(view.get("user") + " " + user.get())))
              .contextWrite(context -> context.put("user", "ada"))
              .toFuture();
      all.close();

      assertThat(seen.get()).isEqualTo("ada ada");
    } finally {
      Hooks.disableAutomaticContextPropagation();
      ContextRegistry.getInstance().removeThreadLocalAccessor("user");
    }
  }

  @Test
  void badSettingIsRefusedAtOnce() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> operator.withWeight(0))
        .withMessage("weight is 0; it must be at least 1");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> operator.withMaxWait(Duration.ofSeconds(-1)))
        .withMessage("maxWait is PT-1S; it must be zero or more");
  }
}
