package io.clusterlimiter.benchmarks.jdbc;

import static java.util.concurrent.TimeUnit.MINUTES;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.List;
import java.util.Queue;
import java.util.SplittableRandom;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.LongAdder;
import javax.sql.DataSource;
import org.HdrHistogram.ConcurrentHistogram;
import org.HdrHistogram.Histogram;

/**
 * Threads that keep one pool busy and then move on to the next, while the other pools are asked now
 * and then. The stay at the first pool is not counted, so each that is begins with a move.
 */
final class MovingLoad {
  private static final int THREADS = 60;
  private static final long STAY = SECONDS.toNanos(3);
  private static final long QUIET_INTERVAL = SECONDS.toNanos(1) / 5;
  private static final String WAIT_50_MS = "SELECT pg_sleep(0.05)";

  private final List<? extends DataSource> pools;
  private final long start = System.nanoTime();
  private final long countsFrom = start + STAY;
  private final long end;

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final Queue<Future<?>> tasks = new ConcurrentLinkedQueue<>();
  private final LongAdder queries = new LongAdder();
  private final Histogram quietNanos = new ConcurrentHistogram(MINUTES.toNanos(2), 3);

  MovingLoad(List<? extends DataSource> pools, int moves, long seed) {
    this.pools = pools;
    end = countsFrom + moves * STAY;
    SplittableRandom seeds = new SplittableRandom(seed);
    for (DataSource pool : pools) {
      SplittableRandom random = seeds.split();
      begin(() -> askNowAndThen(pool, random));
    }
    for (int i = 0; i < THREADS; i++) {
      begin(this::followTheHeat);
    }
  }

  private interface Task {
    void run() throws SQLException, InterruptedException;
  }

  private void begin(Task task) {
    Callable<Boolean> call =
        () -> {
          task.run();
          return true;
        };
    tasks.add(threads.submit(call));
  }

  private DataSource hotAt(long time) {
    return pools.get((int) ((time - start) / STAY % pools.size()));
  }

  private void followTheHeat() throws SQLException {
    while (!isOver()) {
      query(hotAt(System.nanoTime()));
    }
  }

  /** Requests come at random, whether or not earlier ones are done, and are timed from then. */
  private void askNowAndThen(DataSource pool, SplittableRandom random) throws InterruptedException {
    long next = start + random.nextLong(QUIET_INTERVAL);
    for (; next - end < 0; next += (long) (QUIET_INTERVAL * random.nextExponential())) {
      long due = next;
      NANOSECONDS.sleep(due - System.nanoTime());
      if (hotAt(due) != pool) {
        begin(() -> timeQuery(pool, due));
      }
    }
  }

  private void timeQuery(DataSource pool, long due) throws SQLException {
    query(pool);
    if (counts(due)) {
      quietNanos.recordValue(Math.max(0, System.nanoTime() - due));
    }
  }

  private void query(DataSource pool) throws SQLException {
    try (Connection connection = pool.getConnection();
        Statement statement = connection.createStatement()) {
      statement.execute(WAIT_50_MS);
    }
    if (counts(System.nanoTime())) {
      queries.increment();
    }
  }

  boolean counts(long time) {
    return time - countsFrom >= 0 && time - end < 0;
  }

  boolean isOver() {
    return System.nanoTime() - end >= 0;
  }

  /** Waits for the last queries, and throws if any failed. */
  void finish() throws InterruptedException, ExecutionException, TimeoutException {
    try {
      for (Future<?> task; (task = tasks.poll()) != null; ) {
        task.get(1, MINUTES);
      }
    } finally {
      threads.shutdownNow();
    }
  }

  double seconds() {
    return (end - countsFrom) / 1e9;
  }

  long queries() {
    return queries.sum();
  }

  double quietP99Millis() {
    return quietNanos.getValueAtPercentile(99) / 1e6;
  }
}
