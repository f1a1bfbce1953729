package io.clusterlimiter.cli;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import org.jspecify.annotations.Nullable;

/** Runs a command under a permit: passes signals on, and stops it if the permit is lost. */
final class Supervisor {
  /** How often the tree is looked at: often just after something happened, then less and less. */
  private static final long FIRST_PAUSE_MILLIS = 10;

  private static final long LONGEST_PAUSE_MILLIS = 500;

  /** Besides the exit and the revocation, the signals that are caught, by their names. */
  private enum Event {
    CHANGE,
    HUP,
    INT,
    TERM,
    USR1,
    USR2
  }

  /** How the command ended, and why it was stopped if it was. */
  record Outcome(int exitCode, @Nullable Revocation revocation) {}

  private final BlockingQueue<Event> events = new LinkedBlockingQueue<>();
  private final Permit permit;
  private final Duration lease;

  Supervisor(Permit permit, Duration lease) {
    this.permit = permit;
    this.lease = lease;
  }

  /** Returns once every process of the command has ended. */
  @SuppressWarnings("FutureReturnValueIgnored") // Adding to an unbounded queue cannot fail.
  Outcome run(List<String> command) throws IOException, InterruptedException {
    for (Event signal : List.of(Event.HUP, Event.INT, Event.TERM, Event.USR1)) {
      Signals.handle(signal.name(), () -> events.add(signal));
    }
    if (System.getenv(Signals.FREES_USR2) != null) {
      Signals.handle("USR2", () -> events.add(Event.USR2));
    }
    ProcessTree tree = new ProcessTree(command);
    tree.command().onExit().thenRun(() -> events.add(Event.CHANGE));
    CompletableFuture<Revocation> revoked = permit.revoked().toCompletableFuture();
    revoked.thenRun(() -> events.add(Event.CHANGE));

    long pause = FIRST_PAUSE_MILLIS;
    while (permit.isValid() && tree.isAlive()) {
      boolean eventful = passOnNextEvent(tree, pause);
      pause = eventful ? FIRST_PAUSE_MILLIS : Math.min(2 * pause, LONGEST_PAUSE_MILLIS);
    }
    if (permit.isValid()) {
      return new Outcome(tree.command().waitFor(), null);
    }
    stop(tree, revoked);
    return new Outcome(tree.command().waitFor(), revoked.join());
  }

  /**
   * Asks the tree to end, and kills it while its units are still ours. A lost lease is noticed a
   * tenth of a lease before Redis frees them. Drained units stay ours until we close the permit,
   * and no outage shorter than half a lease changes that.
   */
  private void stop(ProcessTree tree, CompletableFuture<Revocation> revoked)
      throws IOException, InterruptedException {
    long start = System.nanoTime();
    tree.signalAll("TERM");
    while (tree.isAlive()) {
      // The reason may arrive a moment after the permit turned invalid.
      boolean drained = revoked.getNow(Revocation.LEASE_LOST) == Revocation.DRAINED;
      long left =
          lease.dividedBy(drained ? 2 : 20).minusNanos(System.nanoTime() - start).toMillis();
      if (left <= 0) {
        tree.signalAll("KILL");
      }
      passOnNextEvent(tree, left > 0 ? Math.min(left, 100) : 100);
    }
  }

  /** Waits for one event, and returns whether there was one. */
  private boolean passOnNextEvent(ProcessTree tree, long millis)
      throws IOException, InterruptedException {
    Event event = events.poll(millis, MILLISECONDS);
    if (event == null) {
      return false;
    }
    // USR1 and USR2 ask one program for something, and would end its children. A second Ctrl-C
    // tells many programs to skip their clean-up.
    if (event == Event.USR1 || event == Event.USR2) {
      tree.signalCommand(event.name());
    } else if (event != Event.CHANGE && !(event == Event.INT && tree.hearsKeyboard())) {
      tree.signalAll(event.name());
    }
    return true;
  }
}
