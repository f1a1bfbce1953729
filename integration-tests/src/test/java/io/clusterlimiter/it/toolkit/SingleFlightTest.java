package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.toolkit.SingleFlight;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicInteger;

class SingleFlightTest extends WithThreads {
  private final StubbornTask job = new StubbornTask();

  @OnEveryBackEnd
  void hundredThousandCallsNeverOverlap(Caps caps) throws Exception {
    Cap cap = caps.create(1);
    Overlap overlap = new Overlap();
    AtomicInteger started = new AtomicInteger();
    List<Future<?>> callers = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      // An object each, so that only the limiter keeps them apart.
      SingleFlight flight = SingleFlight.of(cap.member(i), pool);
      callers.add(
          pool.submit(
              () -> {
                for (int call = 0; call < 25_000; call++) {
                  if (flight.tryStart(overlap::pass)) {
                    started.incrementAndGet();
                  }
                  Thread.yield();
                }
                eventually(() -> assertThat(flight.isRunningHere()).isFalse());
              }));
    }

    for (Future<?> caller : callers) {
      caller.get();
    }
    assertThat(overlap.peak()).isOne();
    assertThat(overlap.total()).isEqualTo(started.get()).isGreaterThan(1);
  }

  @OnEveryBackEnd
  void oneJobRunsWhateverTheLimit(Caps caps) {
    for (int limit : new int[] {1, 5, Limiter.UNLIMITED}) {
      Cap cap = caps.create(limit);
      SingleFlight here = SingleFlight.of(cap.member(0), pool);
      SingleFlight elsewhere = SingleFlight.of(cap.member(1), pool);
      StubbornTask first = new StubbornTask();

      assertThat(here.tryStart(first)).as("limit %d", limit).isTrue();

      assertThat(here.tryStart(job)).isFalse();
      assertThat(elsewhere.tryStart(job)).isFalse();
      assertThat(here.isRunningHere()).isTrue();
      assertThat(elsewhere.isRunningHere()).isFalse();
      first.end();
      eventually(() -> assertThat(elsewhere.tryStart(() -> {})).isTrue());
    }
    assertThat(job.hasStarted()).isFalse();
  }

  @OnEveryBackEnd
  void raisingTheLimitDuringAJobAdmitsNoSecond(Caps caps) {
    Cap cap = caps.create(1);
    SingleFlight elsewhere = SingleFlight.of(cap.member(1), pool);
    assertThat(SingleFlight.of(cap.member(0), pool).tryStart(job)).isTrue();

    for (int limit = 2; limit < 50; limit++) {
      cap.member(0).setLimit(limit); // The other member may not have heard yet.
      assertThat(elsewhere.tryStart(() -> {})).as("limit %d", limit).isFalse();
    }
    job.end();
  }

  @OnEveryBackEnd
  void limitOfZeroStartsNothing(Caps caps) {
    Cap cap = caps.create(1);
    cap.setLimit(0);

    assertThat(SingleFlight.of(cap.member(1), pool).tryStart(job)).isFalse();
  }

  @OnEveryBackEnd
  void jobThatThrowsIsReportedAndFreesTheSlot(Caps caps) {
    SingleFlight flight = SingleFlight.of(caps.create(1).member(0), pool);
    RuntimeException failure = new IllegalStateException("from the job");

    flight.tryStart(
        () -> {
          throw failure;
        });

    eventually(() -> assertThat(flight.isRunningHere()).isFalse());
    assertThat(uncaught).containsExactly(failure);
    assertThat(flight.tryStart(() -> {})).isTrue();
  }

  @OnEveryBackEnd
  void rejectionByTheExecutorFreesTheSlot(Caps caps) {
    Limiter limiter = caps.create(1).member(0);
    SingleFlight flight = SingleFlight.of(limiter, pool);
    pool.shutdown();

    assertThatThrownBy(() -> flight.tryStart(job)).isInstanceOf(RejectedExecutionException.class);

    assertThat(flight.isRunningHere()).isFalse();
    assertThat(limiter.stats().inUse()).isZero();
  }

  @OnEveryBackEnd
  void revocationInterruptsTheJob(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    SingleFlight flight = SingleFlight.of(limiter, pool);
    flight.tryStart(job);
    job.awaitStart();

    limiter.close();

    job.awaitInterrupt();
    assertThat(flight.isRunningHere()).isTrue();
    assertThatThrownBy(() -> flight.tryStart(job)).isInstanceOf(IllegalStateException.class);
    job.end();
  }

  @OnEveryBackEnd
  void jobWhosePermitIsRevokedBeforeItBeginsIsSkippedWithAWarning(Caps caps) throws Exception {
    Limiter limiter = caps.create(1).member(0);
    HandCranked threads = new HandCranked();
    SingleFlight flight = SingleFlight.of(limiter, threads);
    flight.tryStart(job);
    limiter.close();

    threads.runNewest();

    assertThat(job.hasStarted()).isFalse();
    assertThat(flight.isRunningHere()).isFalse();
    assertThat(logged.get(0).getThrown()).hasMessageEndingWith("revoked before the job began");
  }
}
