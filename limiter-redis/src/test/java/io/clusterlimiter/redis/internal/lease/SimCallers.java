package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;

import io.clusterlimiter.Permit;

/** Callers that take a unit, keep it for a while and come straight back, and a count of that. */
final class SimCallers {
  private final SimClock clock;
  private final long hold;

  private long pause = MILLIS / 5;
  private boolean stopped;
  private int inUse;
  private int mostInUse;
  private long grants;
  private long longestWait;
  private long countedFrom;
  private long countedAt;
  private double unitNanos;

  SimCallers(SimClock clock, long hold) {
    this.clock = clock;
    this.hold = hold;
    startCounting();
  }

  /** Sets the longest that a caller stays away. */
  SimCallers pausing(long nanos) {
    pause = nanos;
    return this;
  }

  SimCallers at(SimJvm jvm, int callers) {
    return at(jvm, null, callers);
  }

  SimCallers at(SimJvm jvm, String key, int callers) {
    for (int i = 0; i < callers; i++) {
      jvm.after(clock.random.nextLong(Math.min(hold, 40 * MILLIS)), () -> call(jvm, key));
    }
    return this;
  }

  private void call(SimJvm jvm, String key) {
    long since = clock.now();
    if (!stopped) {
      jvm.whenGranted(jvm.limiter(key).acquireAsync(1), permit -> work(jvm, key, permit, since));
    }
  }

  private void work(SimJvm jvm, String key, Permit permit, long since) {
    count(1);
    grants++;
    longestWait = Math.max(longestWait, clock.now() - since);
    jvm.after(
        stopped ? 0 : hold / 2 + clock.random.nextLong(hold),
        () -> {
          count(-1);
          permit.close();
          jvm.after(clock.random.nextLong(pause), () -> call(jvm, key));
        });
  }

  private void count(int more) {
    unitNanos += (double) inUse * (clock.now() - countedAt);
    countedAt = clock.now();
    inUse += more;
    mostInUse = Math.max(mostInUse, inUse);
  }

  void stop() {
    stopped = true;
  }

  void startCounting() {
    countedFrom = clock.now();
    countedAt = countedFrom;
    unitNanos = 0;
    grants = 0;
    longestWait = 0;
    mostInUse = inUse;
  }

  double meanInUse() {
    count(0);
    return unitNanos / (clock.now() - countedFrom);
  }

  int inUse() {
    return inUse;
  }

  int mostInUse() {
    return mostInUse;
  }

  long grants() {
    return grants;
  }

  long longestWait() {
    return longestWait;
  }
}
