package io.clusterlimiter.jdbc.internal;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;

/** One pool's physical connections, and how many of them it has needed lately. */
final class Holdings {
  /** A pool that has had nothing back for this long needs none of its idle connections. */
  static final long QUIET = MILLISECONDS.toNanos(250);

  /** A pool in use keeps as many connections as it lent at once in this period and the last. */
  static final long PERIOD = MILLISECONDS.toNanos(500);

  private final Set<PooledConnection> connections = ConcurrentHashMap.newKeySet();
  private final AtomicInteger lent = new AtomicInteger();
  private final AtomicInteger peak = new AtomicInteger();

  // Only the steward uses these two, under its lock.
  private int lastPeak;
  private long periodStart = System.nanoTime();

  void add(PooledConnection connection) {
    connections.add(connection);
  }

  void remove(PooledConnection connection) {
    connections.remove(connection);
  }

  List<PooledConnection> all() {
    return List.copyOf(connections);
  }

  void lentOneMore() {
    int now = lent.incrementAndGet();
    if (now > peak.get()) {
      peak.accumulateAndGet(now, Math::max);
    }
  }

  void lentOneLess() {
    lent.decrementAndGet();
  }

  /** Returns how many connections the pool keeps. */
  int kept() {
    return count(false);
  }

  /** Returns how many are being closed, and hold their units only until then. */
  int leaving() {
    return count(true);
  }

  private int count(boolean retired) {
    int count = 0;
    for (PooledConnection connection : connections) {
      count += connection.isRetired() == retired ? 1 : 0;
    }
    return count;
  }

  void advanceTo(long now) {
    if (now - periodStart >= PERIOD) {
      periodStart = now;
      lastPeak = peak.getAndSet(0);
      peak.accumulateAndGet(lent.get(), Math::max);
    }
  }

  int lent() {
    return lent.get();
  }

  /** Returns whether no connection has been opened or returned lately. */
  boolean isQuiet(long now) {
    return connections.stream().allMatch(c -> now - c.idleSince() >= QUIET);
  }

  /**
   * Returns the most connections lent at once lately. Counting, rather than asking how long each
   * has been idle, sees through many threads that each touch their own connection now and then.
   */
  int needed() {
    return Math.max(peak.get(), lastPeak);
  }

  /** Returns the time since the newest connection was opened. */
  long youngestAge(long now) {
    return connections.stream().mapToLong(c -> now - c.openedAt).min().orElse(0);
  }

  /** Returns the idle connections, the longest idle first. */
  List<PooledConnection> idle(long now) {
    record Idle(PooledConnection connection, long nanos) {}
    return connections.stream()
        .filter(PooledConnection::isIdle)
        .map(connection -> new Idle(connection, now - connection.idleSince()))
        .sorted(Comparator.comparingLong(Idle::nanos).reversed())
        .map(Idle::connection)
        .toList();
  }
}
