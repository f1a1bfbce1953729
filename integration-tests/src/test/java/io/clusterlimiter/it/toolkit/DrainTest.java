package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.function.Consumer;
import java.util.stream.IntStream;

class DrainTest extends WithThreads {
  /** The member of each of ten holders. A draw by member rather than by holder would show. */
  private static final int[] UNEVEN = {0, 0, 0, 0, 0, 0, 0, 1, 1, 2};

  private static final int[] SINGLES = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
  private static final double FAST = 1000;

  /** Many beats at the fast rate, and a few at 10 a second. */
  private static final Duration A_WHILE = Duration.ofMillis(250);

  @OnEveryBackEnd
  void loweringTenToFiveRevokesExactlyFivePaced(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    cap.member(0).setDrainRate(10);
    try (Holders holders = new Holders(cap, SINGLES)) {
      Queue<Long> times = new ConcurrentLinkedQueue<>();
      holders.permits.forEach(p -> p.revoked().thenRun(() -> times.add(System.nanoTime())));
      long start = System.nanoTime();

      cap.member(0).setLimit(5);

      holders.assertSettlesAt(5);
      eventually(() -> assertThat(times).hasSize(5));
      // Load can only delay a revocation, so these bounds hold on any machine.
      long[] millis = times.stream().mapToLong(t -> (t - start) / 1_000_000).sorted().toArray();
      for (int i = 0; i < 5; i++) {
        assertThat(millis[i]).as(Arrays.toString(millis)).isGreaterThanOrEqualTo(i * 100L - 5);
      }
      for (Permit permit : holders.revoked()) {
        assertThat(resultOf(permit.revoked())).isEqualTo(Revocation.DRAINED);
      }
      assertThat(cap.member(1).tryAcquire()).isEmpty();
    }
  }

  @OnEveryBackEnd
  void everyHolderIsDrawnAboutEquallyOften(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    cap.member(0).setDrainRate(FAST);
    int[] drawn = new int[10];
    for (int run = 0; run < 200; run++) {
      try (Holders holders = new Holders(cap, SINGLES)) {
        cap.member(0).setLimit(5);
        eventually(() -> assertThat(holders.validUnits()).isLessThanOrEqualTo(5));
        assertThat(holders.revoked()).as("run %d", run).hasSize(5);
        holders.revoked().forEach(permit -> drawn[holders.permits.indexOf(permit)]++);
      }
      cap.setLimit(10);
    }

    // The mean is 100 and the deviation 7: a fair draw misses these bounds once in 100,000 runs.
    assertThat(Arrays.stream(drawn)).allSatisfy(count -> assertThat(count).isBetween(65, 135));
  }

  @OnEveryBackEnd
  void holdersThatCloseWhenToldCauseNoFurtherRevocations(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    cap.member(0).setDrainRate(FAST);
    try (Holders holders = new Holders(cap, SINGLES)) {
      holders.permits.forEach(permit -> permit.revoked().thenRun(permit::close));

      cap.member(0).setLimit(5);

      holders.assertSettlesAt(5);
    }
  }

  @OnEveryBackEnd
  void drainsFromUnlimitedAtARateSetAfterThePermitsWereTaken(Caps caps) throws Exception {
    Cap cap = caps.create(Limiter.UNLIMITED);
    try (Holders holders = new Holders(cap, SINGLES)) {
      cap.member(1).setDrainRate(FAST);

      cap.member(2).setLimit(3);

      holders.assertSettlesAt(3);
    }
  }

  @OnEveryBackEnd
  void nobodyIsRevokedUntilARateIsSet(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    try (Holders holders = new Holders(cap, SINGLES)) {
      cap.setLimit(0);
      holders.assertSettlesAt(10);

      cap.member(2).setDrainRate(FAST);

      holders.assertSettlesAt(0);
      assertThat(cap.member(0).status().drainRate()).isEqualTo(FAST);
    }
  }

  @OnEveryBackEnd
  void raisedRateAppliesWithoutWaitingOutTheOldInterval(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    cap.member(0).setDrainRate(0.001);
    try (Holders holders = new Holders(cap, SINGLES)) {
      cap.setLimit(4);
      throughout(A_WHILE, () -> assertThat(holders.validUnits()).isGreaterThanOrEqualTo(9));

      cap.member(1).setDrainRate(FAST);

      holders.assertSettlesAt(4);
    }
  }

  @OnEveryBackEnd
  void rateOfZeroOrARaisedLimitStopsTheDrain(Caps caps) throws Exception {
    for (Consumer<Limiter> stop :
        List.<Consumer<Limiter>>of(l -> l.setDrainRate(0), Limiter::clearLimit)) {
      Cap cap = caps.create(10);
      try (Holders holders = new Holders(cap, SINGLES)) {
        cap.member(0).setDrainRate(10);
        cap.member(0).setLimit(0);
        eventually(() -> assertThat(holders.revoked()).isNotEmpty());

        stop.accept(cap.member(0));

        // A member that asks Redis hears of any draw made before the stop.
        IntStream.range(0, 3).forEach(i -> cap.member(i).status());
        int left = holders.validUnits();
        throughout(
            Duration.ofMillis(400),
            () -> assertThat(holders.validUnits()).isGreaterThanOrEqualTo(left - 1));
      }
    }
  }

  @OnEveryBackEnd
  void holdersThatLeaveByThemselvesSpareTheOthers(Caps caps) throws Exception {
    Cap cap = caps.create(10);
    try (Holders holders = new Holders(cap, SINGLES)) {
      cap.setLimit(5);
      holders.permits.subList(0, 3).forEach(Permit::close);
      eventually(() -> assertThat(cap.member(2).status().inUse()).isEqualTo(7));

      cap.member(2).setDrainRate(FAST);

      holders.assertSettlesAt(5);
    }
  }

  @OnEveryBackEnd
  void mixedWeightsAreRevokedOnlyUntilTheRestFit(Caps caps) throws Exception {
    Cap cap = caps.create(30);
    cap.member(0).setDrainRate(FAST);
    for (int run = 0; run < 20; run++) {
      try (Holders holders = new Holders(cap, new int[] {1, 2, 1, 4, 3, 1, 2, 5, 2, 4})) {
        cap.member(0).setLimit(12);

        eventually(() -> assertThat(holders.validUnits()).isLessThanOrEqualTo(12));
        int left = holders.validUnits();
        throughout(Duration.ofMillis(20), () -> assertThat(holders.validUnits()).isEqualTo(left));
        // Before the last revocation they did not fit, and it took at most this much.
        int heaviest = holders.revoked().stream().mapToInt(Permit::weight).max().orElseThrow();
        assertThat(left + heaviest).isGreaterThan(12);
      }
      cap.setLimit(30);
    }
  }

  @OnEveryBackEnd
  void rateMustBeAFiniteNumberFromZeroUp(Caps caps) {
    Limiter limiter = caps.create(1).member(0);
    for (double rate : new double[] {-1, Double.NaN, Double.POSITIVE_INFINITY}) {
      assertThatThrownBy(() -> limiter.setDrainRate(rate))
          .isInstanceOf(IllegalArgumentException.class);
    }
    assertThat(limiter.status().drainRate()).isZero();
  }

  private static final class Holders implements AutoCloseable {
    final List<Permit> permits = new ArrayList<>();

    Holders(Cap cap, int[] weights) throws InterruptedException {
      for (int i = 0; i < weights.length; i++) {
        permits.add(cap.member(UNEVEN[i]).acquire(weights[i]));
      }
    }

    int validUnits() {
      return permits.stream().filter(Permit::isValid).mapToInt(Permit::weight).sum();
    }

    List<Permit> revoked() {
      return permits.stream().filter(permit -> !permit.isValid()).toList();
    }

    void assertSettlesAt(int units) {
      eventually(() -> assertThat(validUnits()).isLessThanOrEqualTo(units));
      throughout(A_WHILE, () -> assertThat(validUnits()).isEqualTo(units));
    }

    @Override
    public void close() {
      permits.forEach(Permit::close);
    }
  }
}
