package io.clusterlimiter.benchmarks.jdbc;

import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;
import javax.sql.DataSource;
import org.jspecify.annotations.Nullable;

/** Threads that each borrow a connection for one query, think, and repeat. */
final class Traffic {
  static final String WAIT_10_MS = "SELECT pg_sleep(0.01)";

  private final List<Thread> threads = new ArrayList<>();
  private final LongAdder completed = new LongAdder();
  private final CountDownLatch stop = new CountDownLatch(1);
  private final AtomicReference<@Nullable Exception> failure = new AtomicReference<>();

  /** Starts the threads. Their thinking times are exponential, with the given mean. */
  Traffic(DataSource source, String sql, int threadCount, double thinkMillis) {
    for (int i = 0; i < threadCount; i++) {
      Thread thread = new Thread(() -> run(source, sql, thinkMillis));
      thread.setDaemon(true);
      thread.start();
      threads.add(thread);
    }
  }

  private void run(DataSource source, String sql, double thinkMillis) {
    try {
      while (!stop.await(thinkNanos(thinkMillis), TimeUnit.NANOSECONDS)) {
        try (Connection connection = source.getConnection();
            PreparedStatement statement = connection.prepareStatement(sql)) {
          statement.execute();
        }
        completed.increment();
      }
    } catch (SQLException | InterruptedException | RuntimeException e) {
      failure.compareAndSet(null, e);
    }
  }

  private static long thinkNanos(double meanMillis) {
    return (long) (meanMillis * 1e6 * ThreadLocalRandom.current().nextExponential());
  }

  long completed() {
    return completed.sum();
  }

  /** Waits for the threads, and throws if any query failed. */
  void stop() throws InterruptedException {
    stop.countDown();
    for (Thread thread : threads) {
      thread.join();
    }
    if (failure.get() != null) {
      throw new IllegalStateException("A query failed", failure.get());
    }
  }
}
