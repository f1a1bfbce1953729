package io.clusterlimiter.local;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Environment;
import java.time.Duration;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.random.RandomGenerator;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** The pace of draining, to the millisecond, on a clock of the test's. */
class DrainPaceTest {
  private final ManualTime time = new ManualTime();
  private final Limiter limiter = new InProcessLimiter(new Engine("db", 1000, 1, time));
  private final List<Permit> permits =
      Stream.generate(() -> limiter.tryAcquire().orElseThrow()).limit(1000).toList();

  private long revokedAfter(Duration duration) {
    time.advance(duration);
    return permits.stream().filter(permit -> !permit.isValid()).count();
  }

  @Test
  void revokesOneAtOnceAndThenOneEachInterval() {
    limiter.setDrainRate(10);
    limiter.setLimit(995);

    assertThat(revokedAfter(Duration.ofMillis(99))).isEqualTo(1);
    assertThat(revokedAfter(Duration.ofMillis(1))).isEqualTo(2);
    assertThat(revokedAfter(Duration.ofMillis(299))).isEqualTo(4);
    assertThat(revokedAfter(Duration.ofHours(1))).isEqualTo(5);
  }

  @Test
  void newRateCountsFromTheLastRevocation() {
    limiter.setDrainRate(Double.MIN_VALUE);
    limiter.setLimit(0);
    assertThat(revokedAfter(Duration.ofMillis(400))).isEqualTo(1);

    limiter.setDrainRate(2);

    assertThat(revokedAfter(Duration.ofMillis(99))).isEqualTo(1);
    assertThat(revokedAfter(Duration.ofMillis(1))).isEqualTo(2);
  }

  @Test
  void findsEveryHolderHoweverManyThereAre() {
    limiter.setDrainRate(1000);
    limiter.setLimit(0);

    assertThat(revokedAfter(Duration.ofSeconds(1))).isEqualTo(1000);
  }

  /** The engine has one alarm, so the last task scheduled is the only one that counts. */
  private static final class ManualTime implements Environment {
    private final RandomGenerator random = new SplittableRandom(1);
    private long now;
    private long due = Long.MAX_VALUE;
    private FutureTask<?> task;

    void advance(Duration duration) {
      long end = now + duration.toNanos();
      while (due <= end) {
        now = due;
        due = Long.MAX_VALUE;
        task.run();
      }
      now = end;
    }

    @Override
    public long now() {
      return now;
    }

    @Override
    public Future<?> schedule(Runnable action, long delayNanos) {
      due = now + delayNanos;
      task = new FutureTask<>(action, null);
      return task;
    }

    @Override
    public Executor callbacks() {
      return Runnable::run;
    }

    @Override
    public RandomGenerator random() {
      return random;
    }

    @Override
    public int threadNumber() {
      return 0;
    }
  }
}
