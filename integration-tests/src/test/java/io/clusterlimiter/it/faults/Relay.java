package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.faults.Scene.assertKept;
import static io.clusterlimiter.it.faults.Scene.granted;

import io.clusterlimiter.Permit;
import io.clusterlimiter.it.faults.Scene.Member;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;

/** A busy member, moved by hand: it holds its units, and one more caller always waits. */
final class Relay {
  private final Member member;
  private final Queue<Permit> permits = new ArrayDeque<>();
  private CompletableFuture<Permit> next;

  Relay(Member member, int units) {
    this.member = member;
    while (permits.size() < units) {
      permits.add(member.take(1));
    }
  }

  /** Has a caller wait. There must be no room. */
  void queue() {
    next = member.limiter().acquireAsync(1);
  }

  /** Closes a permit, and fails unless the caller that waits gets its unit. */
  void handOn() {
    CompletableFuture<Permit> waiter = next;
    queue();
    permits.remove().close();
    permits.add(granted(waiter));
  }

  /** Holds on for longer than a time slice, after which a unit is due to go back to Redis. */
  void holdOn() {
    assertKept(permits.element(), next, Duration.ofMillis(600));
  }

  /** Leaves all its units idle. */
  void stop() {
    next.cancel(false);
    permits.forEach(Permit::close);
  }
}
