package io.clusterlimiter.it.toolkit;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Permit;
import io.clusterlimiter.it.Cap;
import io.clusterlimiter.it.Caps;
import io.clusterlimiter.it.OnEveryBackEnd;
import io.clusterlimiter.toolkit.Gate;

class WorkerPoolTest extends WithThreads {
  private static final int[] COLLATZ_STEPS = {
    0, 1, 7, 2, 5, 8, 16, 3, 19, 6, 14, 9, 9, 17, 17, 4, 12, 20, 20, 7, 7, 15, 15, 10, 23, 10, 111,
    18, 18, 18, 106, 5
  };

  @OnEveryBackEnd
  void acquiringTheWholeLimitWaitsForTheWorkers(Caps caps) throws Exception {
    Cap cap = caps.create(4);
    int[] steps = new int[32];
    for (int i = 0; i < steps.length; i++) {
      int index = i;
      Permit permit = cap.member(i % 3).acquire();
      pool.execute(
          () -> {
            try (permit) {
              steps[index] = collatzSteps(index + 1);
            }
          });
    }

    try (Permit all = cap.member(0).acquire(4)) {
      assertThat(steps).containsExactly(COLLATZ_STEPS);
    }
  }

  @OnEveryBackEnd
  void gateWaitsForTheWorkers(Caps caps) throws Exception {
    Gate gate = Gate.of(caps.create(4).member(0));
    int[] steps = new int[32];
    for (int i = 0; i < steps.length; i++) {
      int index = i;
      gate.add(1);
      pool.execute(
          () -> {
            steps[index] = collatzSteps(index + 1);
            gate.done();
          });
    }

    gate.await();

    assertThat(steps).containsExactly(COLLATZ_STEPS);
  }

  private static int collatzSteps(int start) {
    int steps = 0;
    for (int n = start; n > 1; n = n % 2 == 0 ? n / 2 : 3 * n + 1) {
      steps++;
    }
    return steps;
  }
}
