package io.clusterlimiter.jdbc.internal.budget;

import static java.lang.System.Logger.Level.WARNING;
import static java.util.Comparator.comparing;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.jdbc.internal.budget.BudgetedSource.Connector;
import io.clusterlimiter.jdbc.internal.budget.Connects.Ticket;
import io.clusterlimiter.jdbc.internal.policy.Listing;
import io.clusterlimiter.jdbc.internal.policy.Plan;
import io.clusterlimiter.jdbc.internal.policy.Pool;
import io.clusterlimiter.jdbc.internal.policy.Usage;
import java.sql.Connection;
import java.sql.SQLException;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * The part of a {@link Budget} that one pool or unpooled source has. It reports its {@link Usage}
 * to the policy, and opens and closes connections as its {@link Plan} says.
 */
public final class Share {
  public final Refusals refusals;
  public final Connects connects;

  final Pool pool;
  final Marks marks;
  final Connections connections = new Connections();

  private final Terms terms;
  private final Borrowers borrowers;
  private final Budget budget;

  private final AtomicBoolean lossLogged = new AtomicBoolean();
  private final AtomicBoolean readingDue = new AtomicBoolean();
  private volatile boolean reading;

  private volatile boolean witnessed;
  private volatile boolean stopped;

  /** Lets a returning borrower skip the lock when nothing is owed, as is nearly always so. */
  private volatile boolean owes;

  public Share(Terms terms, Borrowers borrowers) {
    this.terms = terms;
    this.borrowers = borrowers;
    budget = Budget.of(terms.limiter());
    refusals = new Refusals(terms.limiter());
    marks = new Marks(this, budget);
    pool = new Pool(marks.holder, borrowers.isPool(), new Random(), System.nanoTime());
    connects = new Connects(this, borrowers, budget, terms.limiter());
    terms.attach();
    if (!terms.witness()) {
      marks.turnOffAsAsked();
    }
  }

  /** Joins the budget. Throws {@link IllegalStateException} if the limiter is closed. */
  public void join() {
    budget.join(this);
    budget.review();
  }

  /** Closes the idle connections, cuts the busy ones all at once, and leaves the budget. */
  public void leave() {
    stop();
    List<KeptConnection> all = connections.all();
    all.forEach(this::tend);
    long deadline = System.nanoTime() + PhysicalConnection.ABORT_WAIT;
    all.forEach(connection -> connection.awaitRelease(deadline));
    budget.review();
  }

  private void stop() {
    stopped = true;
    connects.stop();
  }

  public boolean isStopped() {
    return stopped;
  }

  /** Connects, and returns null if the database turns the connection away or the share stops. */
  public @Nullable KeptConnection open(Ticket ticket, Connector connector)
      throws SQLException, InterruptedException {
    Connection connection = null;
    Throwable failure = null;
    try {
      connection = connector.connect();
    } catch (SQLException | RuntimeException e) {
      failure = e;
      throw e;
    } finally {
      if (connection == null) {
        connects.giveBack(ticket, failure);
      }
    }
    if (connection == null) {
      throw new SQLException("The data source returned no connection", Refusals.NO_CONNECTION);
    }

    KeptConnection fresh = new KeptConnection(connection, ticket, this);
    boolean kept = false;
    try {
      kept = marks.admit(fresh);
    } finally {
      if (!kept) {
        fresh.closeQuietly();
      }
      connects.finish(ticket, kept ? fresh : null);
    }
    if (kept && ticket.permit() == null) {
      budget.review(); // To declare it, or to find that the database's word is no longer enough.
    }
    // Checked once it is listed, so that either this sees a stop or the stop sees this.
    if (!kept || stopped || fresh.isSpent()) {
      fresh.closeQuietly();
      return null;
    }
    lossLogged.set(false);
    watch(fresh, ticket.permit());
    return fresh;
  }

  /** Returns whether the budget takes a connection that its borrower is returning. */
  public boolean givesUp(KeptConnection returning) {
    return returning.isSpent() || (owes && budget.collect(this, returning));
  }

  /** Does what a connection's state calls for. Each review does so again, so nothing is lost. */
  public void tend(KeptConnection connection) {
    Revocation reason = connection.revocation();
    if (stopped || connection.isSpent()) {
      var unused = connection.retireIfIdle();
    }
    if (connection.isRetired()) {
      connection.closeInBackground();
    } else if (stopped) {
      connection.abort("its pool was closed");
    } else if (terms.abortOnLeaseLoss() && reason != null && reason != Revocation.DRAINED) {
      connection.abort(refusals.describe(reason));
    }
  }

  /** Returns whether the budget is keeping borrowers waiting now, or has done after that time. */
  public boolean wasShortSince(long time) {
    return budget.locked(() -> pool.wasShortSince(time));
  }

  /** Returns the error for the calling thread, whose wait since {@code start} has run out. */
  public SQLException timeout(String what, long start) {
    Thread caller = Thread.currentThread();
    int alreadyHas = connections.count(connection -> connection.isLentTo(caller));
    Listing listing = marks.listSince(start);
    Pool.Stop met =
        listing == null ? null : budget.locked(() -> pool.stopAt(listing.total(), limit()));
    return refusals.timeout(what, listing, met, alreadyHas);
  }

  void released(KeptConnection connection) {
    connections.remove(connection);
    borrowers.replenish();
    budget.review();
  }

  // Permits.

  private void watch(KeptConnection connection, @Nullable Permit permit) {
    if (permit != null) {
      var unused = permit.revoked().thenAccept(reason -> revoked(connection, permit, reason));
    }
  }

  private void revoked(KeptConnection connection, Permit permit, Revocation reason) {
    if (reason == Revocation.LEASE_LOST && outlivesLease()) {
      connection.lapse(permit);
      budget.review();
    } else {
      end(connection, reason);
    }
  }

  private void end(KeptConnection connection, Revocation reason) {
    connection.revoke(reason);
    tend(connection);
    if (reason != Revocation.DRAINED && lossLogged.compareAndSet(false, true)) {
      boolean unmarked =
          reason == Revocation.LEASE_LOST && !terms.abortOnLeaseLoss() && !marks.isOff();
      Log.later(
          WARNING,
          name()
              + ": "
              + refusals.describe(reason)
              + (unmarked
                  ? ", and has a user that the database cannot count, such as a member of 0.1.0"
                  : "")
              + "; closing idle connections, and "
              + (terms.abortOnLeaseLoss() ? "aborting busy ones" : "busy ones as they come back"));
    }
  }

  /** Returns whether connections stay when their lease ends. */
  boolean outlivesLease() {
    return witnessed && !terms.abortOnLeaseLoss();
  }

  void setWitnessed(boolean witnessed) {
    this.witnessed = witnessed;
  }

  /** Finds permits for connections that have none. Only the witness lets one stay without. */
  void renewPermits() {
    for (KeptConnection connection : connections.all()) {
      if (connection.isUnleased()) {
        connection.replacePermit(null);
        Permit permit = budget.support.redeem();
        connection.replacePermit(permit);
        watch(connection, permit);
        if (permit == null && !witnessed) {
          end(connection, Revocation.LEASE_LOST);
        }
      }
    }
  }

  // A review, with the budget's lock held.

  /** Catches up with what happened behind the budget's back, and tells the policy. */
  void observe(long now) {
    // HikariCP's close first waits for its connecting thread, which may be waiting for a unit.
    if (!stopped && borrowers.isClosed()) {
      Background.CALLERS.run(this::leave);
      stop();
    }
    // A limiter that is shutting down may revoke nothing, and wait for its permits instead.
    boolean lendsNoMore = !refusals.isLimiterOpen();
    for (KeptConnection connection : connections.all()) {
      if (lendsNoMore) {
        var unused = connection.retireIfIdle();
      }
      tend(connection);
      connection.lookIfLentLong(now);
    }
    int waiting = borrowers.waiting();
    int kept = connections.count(connection -> !connection.isRetired());
    int lent = connections.lent();
    int floor = borrowers.floor();
    connects.observe(waiting > 0 || kept - lent < floor, now);
    pool.observe(
        new Usage(
            kept,
            lent,
            connections.idle(waiting > 0, now).size(),
            connections.count(KeptConnection::isUnleased),
            connects.opening(),
            connections.count(KeptConnection::isRetired),
            connects.abandoned(),
            connects.units.granted(),
            connects.units.queued(),
            waiting,
            connects.ready(),
            stopped ? 0 : borrowers.maximum(),
            floor,
            connections.takePeak(),
            connections.openedAt(),
            connections.returnedAt()),
        now);
  }

  /** Carries out the plan. The pool leaves the queue first, or it would get its own units back. */
  void act(long now) {
    Plan plan = pool.plan();
    owes = plan.owes();
    connects.act(plan);
    if (plan.read() && !reading) {
      pool.reading(now);
      readingDue.set(true);
    }
    int toClose = plan.close();
    List<KeptConnection> idle = connections.idle(borrowers.waiting() > 0, now);
    for (KeptConnection connection : idle) {
      if (toClose > 0 && connection.retireIfIdle()) {
        connection.closeInBackground();
        toClose--;
      }
    }
    // One that has never been lent comes last: it may still be in the transaction that set it up.
    idle.stream().sorted(comparing(c -> !c.hasBeenReturned())).forEach(this::inspectIfDue);
  }

  /** Takes an idle connection for a moment, if its mark is missing or the list is to be read. */
  void inspectIfDue(KeptConnection idle) {
    if (idle.isUnmarked()) {
      var unused = idle.inspectIfIdle(() -> marks.markAgain(idle), budget::review);
    } else if (readingDue.get() && readingDue.getAndSet(false)) {
      if (!idle.inspectIfIdle(() -> read(idle), budget::review)) {
        readingDue.set(true);
      }
    }
  }

  private void read(KeptConnection idle) {
    reading = true;
    try {
      if (!marks.read(idle)) {
        // Or a slow failure would be followed by the next try, while a borrower waits.
        budget.withLock(() -> pool.reading(System.nanoTime()));
      }
    } finally {
      reading = false;
    }
  }

  /** Returns whether there is nothing to review until another caller comes. */
  boolean isDormant() {
    return (stopped || !isPool()) && connects.isIdle() && connections.all().isEmpty();
  }

  /** Returns whether Redis must be told of connections here that no valid permit stands for. */
  boolean mustDeclare() {
    return connections.count(c -> c.permit() == null || c.isUnleased()) > 0;
  }

  int unitsInUse() {
    return connections.all().size() + connects.permits();
  }

  int limit() {
    return terms.limiter().stats().limit();
  }

  String name() {
    return borrowers.name();
  }

  boolean isPool() {
    return borrowers.isPool();
  }
}
