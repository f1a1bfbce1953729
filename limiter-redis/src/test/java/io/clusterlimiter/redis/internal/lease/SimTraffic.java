package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;

/** Callers of one simulated member, who take single units for random times. */
final class SimTraffic {
  private final SimClock clock;
  private final SimJvm jvm;
  private final long meanHold;
  private boolean stopped;
  private int served;
  private int refused;

  private SimTraffic(SimClock clock, SimJvm jvm, long meanHold) {
    this.clock = clock;
    this.jvm = jvm;
    this.meanHold = meanHold;
  }

  /** Starts tries that arrive at random. */
  static SimTraffic trying(SimClock clock, SimJvm jvm, long meanGap, long meanHold) {
    SimTraffic traffic = new SimTraffic(clock, jvm, meanHold);
    jvm.after(0, () -> traffic.tryEvery(meanGap));
    return traffic;
  }

  /** Starts callers that wait, and ask again as soon as they are done. */
  static SimTraffic waiting(SimClock clock, SimJvm jvm, int callers, long meanHold) {
    SimTraffic traffic = new SimTraffic(clock, jvm, meanHold);
    for (int i = 0; i < callers; i++) {
      jvm.after(0, traffic::waitAgain);
    }
    return traffic;
  }

  private void tryEvery(long meanGap) {
    if (!stopped) {
      CompletableFuture<Permit> attempt = jvm.tryAcquire(1, 0);
      attempt.thenAccept(permit -> refused += permit == null ? 1 : 0);
      work(attempt, () -> {});
      jvm.after(around(meanGap), () -> tryEvery(meanGap));
    }
  }

  private void waitAgain() {
    if (!stopped) {
      work(jvm.limiter().acquireAsync(1), this::waitAgain);
    }
  }

  private void work(CompletableFuture<Permit> request, Runnable next) {
    jvm.whenGranted(
        request,
        permit -> {
          served++;
          long hold = around(meanHold);
          jvm.after(hold, permit::close);
          jvm.after(hold, next);
        });
  }

  private long around(long mean) {
    return (long) (mean * clock.random.nextExponential());
  }

  void stop() {
    stopped = true;
  }

  void startCounting() {
    served = 0;
    refused = 0;
  }

  int served() {
    return served;
  }

  int refused() {
    return refused;
  }
}
