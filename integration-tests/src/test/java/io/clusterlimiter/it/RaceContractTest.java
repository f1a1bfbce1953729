package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;

/** A grant races a waiter's leaving: exactly one wins, and the loser's units go to the next. */
class RaceContractTest {
  @OnEveryBackEnd
  void grantRacingACancelLosesNoUnit(Caps caps) throws Exception {
    Race race = new Race(caps, 10_000);

    while (race.nextRound()) {
      CompletableFuture<Permit> waiter = race.limiter.acquireAsync(1);
      race.releaseAndLinger();
      if (waiter.cancel(false)) {
        race.left();
      } else {
        race.granted(resultOf(waiter));
      }
    }
  }

  @OnEveryBackEnd
  void grantRacingAnInterruptLosesNeitherUnitNorInterrupt(Caps caps) throws Exception {
    Race race = new Race(caps, 10_000);
    ExecutorService pool = Executors.newSingleThreadExecutor();
    Thread thread = pool.submit(Thread::currentThread).get();

    try {
      while (race.nextRound()) {
        Semaphore interruptSent = new Semaphore(0);
        Future<Optional<Permit>> waiter =
            pool.submit(() -> acquireUnlessInterrupted(race.limiter, interruptSent));
        while (race.limiter.stats().waiting() == 0) {
          Thread.yield();
        }
        race.releaseAndLinger();
        thread.interrupt();
        interruptSent.release();
        waiter.get().ifPresentOrElse(race::granted, race::left);
      }
    } finally {
      pool.shutdownNow();
    }
  }

  @OnEveryBackEnd
  void grantRacingATimeoutLosesNoUnit(Caps caps) throws Exception {
    Race race = new Race(caps, 500);

    while (race.nextRound()) {
      Caller<Optional<Permit>> waiter =
          Caller.start(() -> race.limiter.tryAcquire(Duration.ofNanos(200_000)));
      // Here it is the release that comes early or late.
      race.lingerAndRelease();
      waiter.result().ifPresentOrElse(race::granted, race::left);
    }
  }

  private static Optional<Permit> acquireUnlessInterrupted(Limiter limiter, Semaphore sent) {
    Optional<Permit> permit;
    try {
      permit = Optional.of(limiter.acquire());
    } catch (InterruptedException e) {
      permit = Optional.empty();
    }
    sent.acquireUninterruptibly();
    assertThat(Thread.interrupted()).as("interrupt flag").isEqualTo(permit.isPresent());
    return permit;
  }

  /**
   * Rounds on a limit of 1. The gap between the two racing events follows who won the last round,
   * so that it stays at the point where either can win, however fast the machine and back end are.
   */
  private static final class Race {
    private static final long LONGEST_GAP = MILLISECONDS.toNanos(2);

    final Limiter limiter;
    private final Limiter holder;
    private int roundsLeft;
    private long gapNanos;
    private boolean longerGapFavoursGrant;
    private Permit held;

    Race(Caps caps, int rounds) {
      Cap cap = caps.create(1);
      holder = cap.member(0);
      limiter = cap.member(1);
      roundsLeft = rounds;
    }

    boolean nextRound() throws InterruptedException {
      if (roundsLeft-- == 0) {
        return false;
      }
      held = holder.tryAcquire(PATIENCE).orElseThrow(() -> new AssertionError("A unit was lost"));
      return true;
    }

    void releaseAndLinger() {
      longerGapFavoursGrant = true;
      held.close();
      linger();
    }

    void lingerAndRelease() {
      longerGapFavoursGrant = false;
      linger();
      held.close();
    }

    void granted(Permit permit) {
      assertThat(permit.isValid()).isTrue();
      assertThat(limiter.stats().inUse()).isOne();
      permit.close();
      adjust(!longerGapFavoursGrant);
    }

    void left() {
      adjust(longerGapFavoursGrant);
    }

    private void adjust(boolean longer) {
      gapNanos = longer ? Math.min(LONGEST_GAP, gapNanos * 5 / 4 + 100) : gapNanos * 3 / 4;
    }

    private void linger() {
      long end = System.nanoTime() + gapNanos;
      while (end - System.nanoTime() > 0) {
        Thread.yield();
      }
    }
  }
}
