package io.clusterlimiter.benchmarks;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.benchmarks.Trial.Outcome;
import io.clusterlimiter.benchmarks.report.Results;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Semaphore;
import java.util.function.Supplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class TrialTest {
  private static final Duration WINDOW = Duration.ofMillis(200);
  private static final Workload MUTEX = Workload.of("test", "Test", 1, List.of(4, 4), 20, 0);

  @TempDir Path directory;

  @Test
  void limiterThatAdmitsTooManyFailsTheRun() throws Exception {
    Member broken = Member.of(new Semaphore(8));

    assertThat(failuresOf(broken)).singleElement().asString().contains("broke the cap");
  }

  @Test
  void soundLimiterPasses() throws Exception {
    assertThat(failuresOf(Member.of(new Semaphore(1, true)))).isEmpty();
  }

  @Test
  void callerStarvedThroughTheWindowCountsAsAWaitAndNotAsAGrant() throws Exception {
    CountDownLatch readings = new CountDownLatch(2);
    CountDownLatch asked = new CountDownLatch(1);
    Member starved =
        () -> {
          asked.countDown();
          readings.await();
          return () -> {};
        };
    // The server is read just before the window opens and just after it closes.
    Supplier<Usage> server =
        () -> {
          await().until(() -> asked.getCount() == 0);
          readings.countDown();
          return Usage.NONE;
        };
    Workload alone = Workload.of("test", "Test", 1, List.of(1), 1, 0);

    Outcome outcome = Trial.run(alone, List.of(starved), WINDOW, server, 0);

    assertThat(outcome.total()).isZero();
    assertThat(outcome.waits().getMaxValue()).isGreaterThanOrEqualTo(WINDOW.toNanos());
  }

  @Test
  void requestsThatFindNoThreadFreeStillArriveAndCountAsWaits() throws Exception {
    CountDownLatch readings = new CountDownLatch(2);
    Member stuck =
        () -> {
          readings.await();
          return () -> {};
        };
    Supplier<Usage> server =
        () -> {
          readings.countDown();
          return Usage.NONE;
        };
    Workload alone = Workload.of("test", "Test", 1, List.of(1), 1, 0);

    OpenTrial.Outcome outcome =
        new OpenTrial(new OpenTrial.Traffic(alone, 2, true), WINDOW)
            .run(new Testbed.Team(List.of(stuck), server), 0);

    assertThat(outcome.requests()).as("twice what one unit carries").isBetween(340L, 460L);
    assertThat(outcome.served()).isZero();
    assertThat(outcome.waits().getTotalCount()).isEqualTo(outcome.requests());
  }

  @Test
  void contendersErrorIsNotSwallowed() {
    Member failing =
        () -> {
          throw new IllegalStateException("no server");
        };

    assertThatThrownBy(() -> failuresOf(failing)).hasRootCauseMessage("no server");
  }

  @Test
  void usageSumsBothScriptCommandsAndOnlyTheServersOwnCpu() {
    String info =
        """
        used_cpu_sys:0.25
        used_cpu_user:0.5
        used_cpu_user_main_thread:0.5
        cmdstat_eval:calls=1,usec=100,usec_per_call=100.00
        cmdstat_evalsha:calls=9,usec=300,usec_per_call=33.33,rejected_calls=0
        cmdstat_hget:calls=50,usec=20,usec_per_call=0.40
        """;

    assertThat(Usage.parse(info)).isEqualTo(new Usage(10, 400, 750_000));
  }

  private List<String> failuresOf(Member member) throws Exception {
    try (Testbed testbed = new Testbed()) {
      Run run = new Run(new Settings(), testbed, Results.fresh(directory));
      run.trial(
          "it", MUTEX, new Testbed.Team(List.of(member, member), () -> Usage.NONE), WINDOW, 0);
      return run.failures();
    }
  }
}
