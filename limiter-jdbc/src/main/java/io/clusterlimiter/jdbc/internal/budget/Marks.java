package io.clusterlimiter.jdbc.internal.budget;

import static io.clusterlimiter.jdbc.internal.budget.Log.LOG;
import static java.lang.System.Logger.Level.DEBUG;
import static java.lang.System.Logger.Level.INFO;
import static java.lang.System.Logger.Level.WARNING;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.jdbc.internal.policy.Listing;
import io.clusterlimiter.jdbc.internal.policy.Pool.Verdict;
import io.clusterlimiter.jdbc.internal.witness.Witness;
import io.clusterlimiter.jdbc.internal.witness.Witness.UnusableException;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.jspecify.annotations.Nullable;

/**
 * One share's dealings with its {@link Witness}: marking, reading the list, and giving up on it.
 */
final class Marks {
  /** As HikariCP's default validationTimeout. A connection that takes longer is aborted. */
  private static final long TIMEOUT = SECONDS.toNanos(5);

  private static final long RECOUNT_MILLIS = 10;

  /** So many failures or lost marks, one soon after another, are no accident. */
  private static final int HABIT = 3;

  /** Begins at random, since two members of a large service can have the same mark. */
  private static final AtomicInteger POOLS =
      new AtomicInteger(ThreadLocalRandom.current().nextInt(256));

  /**
   * A list as one connection has read it.
   *
   * @param own how many in it are connections that this share keeps
   */
  private record Reading(Listing listing, int own, boolean showsReader) {}

  final int holder;

  private final Share share;
  private final Budget budget;
  private final PoolSupport.@Nullable Names names;
  private final AtomicBoolean off;

  private volatile @Nullable Witness witness;
  private volatile @Nullable Listing lastList;
  private volatile long listedAt = System.nanoTime();

  Marks(Share share, Budget budget) {
    this.share = share;
    this.budget = budget;
    names = budget.support.names();
    off = new AtomicBoolean(names == null);
    holder =
        names == null ? 0 : Listing.holder(Holders.markOf(names.member()), POOLS.getAndIncrement());
  }

  @Nullable Listing lastList() {
    return lastList;
  }

  @Nullable Listing listSince(long time) {
    return listedAt - time >= 0 ? lastList : null;
  }

  /** Marks a new connection, counts the marks, and returns whether it may stay. */
  boolean admit(KeptConnection fresh) throws SQLException, InterruptedException {
    boolean granted = fresh.permit() != null;
    for (int tries = 1; !isOff(); tries++) {
      Deadline deadline = new Deadline(fresh);
      try (deadline) {
        int marks = mark(fresh);
        return budget.locked(() -> share.pool.keepsAtOnce(marks, granted, share.limit()))
            || judge(fresh, granted);
      } catch (UnusableException e) {
        turnOff(e);
      } catch (SQLException | RuntimeException e) {
        if (fresh.isBroken(e)) {
          throw e;
        }
        // A witness that fails must not stop a pool that Redis alone could run.
        if (tries == HABIT) {
          turnOff(UnusableException.failedWith(e));
        }
      }
    }
    return granted;
  }

  private boolean judge(KeptConnection fresh, boolean granted)
      throws SQLException, InterruptedException {
    long markedAt = System.nanoTime();
    while (true) {
      Reading read = list(fresh);
      Verdict verdict =
          budget.locked(
              () ->
                  share.pool.judge(
                      read.listing,
                      read.own + 1,
                      granted,
                      share.limit(),
                      markedAt,
                      System.nanoTime()));
      if (verdict != Verdict.COUNT_AGAIN) {
        return verdict == Verdict.KEEP && read.showsReader;
      }
      MILLISECONDS.sleep(RECOUNT_MILLIS);
    }
  }

  /** Reads the list on a connection that nobody is using, and returns whether it could. */
  boolean read(KeptConnection idle) {
    return inspect(
        idle,
        () -> {
          Reading read = list(idle);
          budget.withLock(
              () -> share.pool.listed(read.listing, read.own, share.limit(), System.nanoTime()));
        });
  }

  /** Puts back the mark of such a connection. Like a new one, it stays only if it fits. */
  void markAgain(KeptConnection idle) {
    var unused =
        inspect(
            idle,
            () -> {
              idle.setUnmarked(mark(idle) > share.limit());
              if (idle.countLostMark(TIMEOUT) >= HABIT) {
                turnOff(WARNING, "the application keeps dropping its marks, as DISCARD ALL does");
              }
            });
    if (idle.isUnmarked() && !isOff()) {
      idle.spend();
    }
    idle.setUnmarked(false);
  }

  private boolean inspect(KeptConnection idle, Drivers.Step step) {
    Deadline deadline = new Deadline(idle);
    try (deadline) {
      if (!isOff() && !witness(idle).wouldDisturb(idle.target)) {
        step.run();
        return true;
      }
    } catch (UnusableException e) {
      turnOff(e);
    } catch (Exception e) {
      LOG.log(DEBUG, share.name() + ": the database's list cannot be read", e);
      if (idle.isBroken(e)) {
        idle.spend();
      }
    }
    return false;
  }

  /** Returns how many marks the connection's server has. */
  private int mark(KeptConnection connection) throws SQLException {
    long start = System.nanoTime();
    Witness.Count count = witness(connection).mark(connection.target, share.limit());
    connection.markedAs(count.server(), count.session());
    noteLostMarks(count.server(), count.marked(), start);
    return count.marked().size();
  }

  private Reading list(KeptConnection reader) throws SQLException {
    long start = System.nanoTime();
    Map<Long, Integer> marks = witness(reader).list(reader.target, share.limit());
    noteLostMarks(reader.server(), marks.keySet(), start);
    List<Integer> holders = new ArrayList<>(marks.values());
    int own = 0;
    for (KeptConnection connection : share.connections.all()) {
      boolean elsewhere = connection.server() != reader.server();
      if (!connection.isRetired() && (elsewhere || marks.containsKey(connection.session()))) {
        own++;
        // The policy knows one list, so the pool's connections to other servers count in it too.
        if (elsewhere) {
          holders.add(holder);
        }
      }
    }
    Listing listing = Listing.of(holders);
    lastList = listing;
    listedAt = System.nanoTime();
    return new Reading(listing, own, marks.containsKey(reader.session()));
  }

  private void noteLostMarks(long server, Set<Long> marked, long readFrom) {
    for (KeptConnection connection : share.connections.all()) {
      if (connection.wasMarkedBefore(readFrom)
          && connection.server() == server
          && !marked.contains(connection.session())) {
        connection.setUnmarked(true);
      }
    }
  }

  private Witness witness(KeptConnection connection) throws SQLException {
    Witness known = witness;
    if (known == null) {
      PoolSupport.Names named = Objects.requireNonNull(names);
      known = Witness.of(connection.target, named.prefix(), named.limiter(), holder);
      witness = known;
    }
    return known;
  }

  /** Aborts a connection on which the database is too slow to answer. */
  private static final class Deadline implements AutoCloseable {
    private final KeptConnection connection;
    private final AtomicBoolean over = new AtomicBoolean();
    private final Crew.Task timer;

    Deadline(KeptConnection connection) {
      this.connection = connection;
      timer = Background.TIMER.after(TIMEOUT, this::pass);
    }

    private void pass() {
      if (!over.getAndSet(true)) {
        connection.abortUnanswered();
      }
    }

    @Override
    public void close() {
      timer.cancel();
      // The abort may be yet to land, and must not land on a borrower.
      if (over.getAndSet(true)) {
        connection.abortUnanswered();
      }
    }
  }

  boolean isOff() {
    return off.get();
  }

  void turnOffAsAsked() {
    turnOff(INFO, "witness is false");
  }

  private void turnOff(UnusableException why) {
    LOG.log(DEBUG, share.name() + ": the witness has failed", why);
    turnOff(WARNING, String.valueOf(why.getMessage()));
  }

  private void turnOff(System.Logger.Level level, String why) {
    if (off.compareAndSet(false, true)) {
      budget.support.attach(false);
      Log.later(
          level,
          share.name()
              + ": the database is no witness for this budget, because "
              + why
              + ". While this member lives, the budget's pools need Redis, and lose their"
              + " connections in an outage longer than the lease.");
    }
  }
}
