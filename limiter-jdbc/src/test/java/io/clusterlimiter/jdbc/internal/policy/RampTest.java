package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.World.millis;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** How a pool earns and loses the right to several connects at once. */
class RampTest {
  private long now;
  private final Ramp ramp = new Ramp(now);

  /** Returns how many helpers it has after a connect of that length. */
  private int connect(long forMillis) {
    long start = now;
    now += millis(forMillis);
    ramp.succeeded(start, now);
    return ramp.extra(now);
  }

  @Test
  void eachQuickConnectEarnsOneMoreUpToSeven() {
    assertThat(ramp.extra(now)).isZero();

    assertThat(IntStream.range(0, 9).map(i -> connect(10)))
        .containsExactly(1, 2, 3, 4, 5, 6, 7, 7, 7);
  }

  @Test
  void nothingIsEarnedForASecondAfterAFailure() {
    connect(10);

    ramp.failed(now);

    assertThat(ramp.extra(now)).isZero();
    assertThat(IntStream.range(0, 5).map(i -> connect(250))).containsExactly(0, 0, 0, 1, 2);
  }

  @Test
  void slowConnectCountsAsAFailure() {
    connect(10);

    assertThat(connect(500)).isZero();
    assertThat(connect(10)).isZero();
  }

  @Test
  void poolThatHasNotConnectedLatelyStartsAfresh() {
    connect(10);
    connect(10);

    now += millis(500);

    assertThat(ramp.extra(now)).isZero();
    assertThat(connect(10)).isOne();
  }
}
