package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.zaxxer.hikari.pool.HikariPool;
import com.zaxxer.hikari.util.ClockSource;
import com.zaxxer.hikari.util.ConcurrentBag;
import com.zaxxer.hikari.util.ConcurrentBag.IConcurrentBagEntry;
import com.zaxxer.hikari.util.FastList;
import io.clusterlimiter.jdbc.internal.budget.KeptConnection;
import io.clusterlimiter.jdbc.internal.budget.Share;
import io.clusterlimiter.jdbc.internal.budget.Slot;
import io.clusterlimiter.jdbc.internal.budget.View;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/**
 * Takes the place of the collection in which a pool keeps its connections. Every loan begins and
 * ends here, so the budget knows of it although the borrower holds HikariCP's own objects.
 */
final class Lender extends ConcurrentBag<IConcurrentBagEntry> {
  final BudgetedPool owner;
  final HikariPool pool;
  final Helpers helpers;

  private final PoolShare poolShare;
  private final Share share;
  private final HandOver handOver;
  private final Map<IConcurrentBagEntry, Entry> entries = new ConcurrentHashMap<>();

  Lender(BudgetedPool owner, HikariPool pool, PoolShare poolShare) {
    super(pool);
    this.owner = owner;
    this.pool = pool;
    this.poolShare = poolShare;
    this.share = poolShare.share;
    this.handOver = new HandOver(pool);
    this.helpers = new Helpers(pool, share.connects, this::add);
  }

  @Override
  public void add(IConcurrentBagEntry added) {
    Entry entry = new Entry(added, (Connection) Hidden.CONNECTION.get(added));
    entry.physical.setSlot(entry);
    entries.put(added, entry);
    // Borrowers reach the driver directly, unless they may have to be told of an abort.
    if (!owner.terms.abortOnLeaseLoss()) {
      Hidden.CONNECTION.set(added, entry.physical.target);
    }
    share.connects.succeeded(entry.physical);
    super.add(added);
    entry.inBag = true;
    entry.evictIfRetired();
    share.connects.offerUnits();
  }

  @Override
  public IConcurrentBagEntry borrow(long timeout, TimeUnit unit) throws InterruptedException {
    return borrow(unit.toNanos(timeout), 0);
  }

  /** Lends to a borrower that has {@code waited} some of its {@code timeout}, in nanoseconds. */
  IConcurrentBagEntry borrow(long timeout, long waited) throws InterruptedException {
    long now = System.nanoTime();
    long start = now - waited;
    long patience = Math.min(timeout, MILLISECONDS.toNanos(pool.config.getConnectionTimeout()));
    handOver.beforeBorrowing(now);
    try {
      for (; ; now = System.nanoTime()) {
        long left = Math.max(0, patience - (now - start));
        share.refusals.checkLimiterIsOpen();
        IConcurrentBagEntry borrowed = super.borrow(left, NANOSECONDS);
        if (borrowed == null) {
          throw timeout(start);
        }
        Entry entry = entries.get(borrowed);
        if (entry != null) {
          if (entry.physical.lend(entry, start + patience)) {
            return borrowed;
          }
          entry.discard();
        }
      }
    } catch (SQLException e) {
      throw Hidden.<RuntimeException>rethrow(e);
    }
  }

  /** Counts a timeout in the metrics as HikariCP does, and returns its error or a better one. */
  private SQLException timeout(long start) {
    long since =
        ClockSource.plusMillis(
            ClockSource.currentTime(), NANOSECONDS.toMillis(start - System.nanoTime()));
    Hidden.RECORD_TIMEOUT.call(Hidden.METRICS.get(pool), since);
    Object timeout = Objects.requireNonNull(Hidden.CREATE_TIMEOUT.call(pool, since));
    return poolShare.explain((SQLException) timeout, start);
  }

  /** This is the one moment at which a busy pool can give a connection up. */
  @Override
  public void requite(IConcurrentBagEntry returned) {
    Entry entry = entries.get(returned);
    if (entry == null) {
      return; // It was evicted as its borrower returned it.
    }
    if (share.givesUp(entry.physical)) {
      entry.discard();
      return;
    }
    entry.physical.endLoan(entry);
    super.requite(returned);
    if (entry.physical.isSpent()) {
      share.tend(entry.physical);
    }
    entry.evictIfRetired();
  }

  @Override
  public void unreserve(IConcurrentBagEntry tested) {
    super.unreserve(tested);
    Entry entry = entries.get(tested);
    if (entry != null) {
      entry.evictIfRetired();
    }
  }

  @Override
  public boolean remove(IConcurrentBagEntry dropped) {
    if (!super.remove(dropped)) {
      return false;
    }
    Entry entry = entries.remove(dropped);
    if (entry != null) {
      // HikariCP closes the connection next, and through the view that returns its unit.
      if (Hidden.CONNECTION.getOrNull(dropped) != null) {
        Hidden.CONNECTION.set(dropped, entry.view);
      }
      share.connects.evicted(entry.physical);
      entry.physical.retireEvicted();
      poolShare.replenish();
    }
    return true;
  }

  /** Comes before HikariCP aborts the busy connections, one by one and with no cancelling. */
  @Override
  public void close() {
    helpers.close();
    super.close();
    share.leave();
  }

  private final class Entry implements Slot {
    private final IConcurrentBagEntry entry;
    private final Connection view;
    private final KeptConnection physical;

    /** The bag would keep for good an entry that had been evicted before it came. */
    private volatile boolean inBag;

    Entry(IConcurrentBagEntry entry, Connection view) {
      this.entry = entry;
      this.view = view;
      this.physical = (KeptConnection) Objects.requireNonNull(View.behind(view));
    }

    /** Closes a connection that this thread has out of the bag. */
    void discard() {
      physical.retire();
      evict();
      physical.closeQuietly();
    }

    /** The budget may have retired the connection while it was out of reach of an eviction. */
    void evictIfRetired() {
      if (physical.isRetired()) {
        evictRetired();
      }
    }

    @Override
    public void evictRetired() {
      if (inBag && reserve(entry)) {
        evict();
      }
    }

    private void evict() {
      Hidden.CLOSE_ENTRY.call(pool, entry, "(connection was given back to the budget)");
    }

    @Override
    public void markEvicted() {
      Hidden.MARK_EVICTED.call(entry);
    }

    /** The borrower may be changing the list, but not while it waits for a query. */
    @Override
    public List<Statement> statements() {
      FastList<?> open = (FastList<?>) Hidden.STATEMENTS.get(entry);
      List<Statement> newestFirst = new ArrayList<>();
      for (int i = open.size() - 1; i >= 0; i--) {
        if (open.get(i) instanceof Statement statement) {
          newestFirst.add(statement);
        }
      }
      return newestFirst;
    }
  }
}
