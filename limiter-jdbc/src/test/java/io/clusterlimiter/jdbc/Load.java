package io.clusterlimiter.jdbc;

import java.sql.Connection;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicLong;
import javax.sql.DataSource;

/** Threads that borrow and query without pause. Closing it fails if any query did. */
final class Load implements AutoCloseable {
  private final List<Thread> threads = new ArrayList<>();
  private final AtomicLong completed = new AtomicLong();
  private final Queue<Exception> failures = new ConcurrentLinkedQueue<>();
  private volatile boolean stopped;

  /** Runs queries that wait 10 ms, which keeps connections busy and the processor free. */
  Load(DataSource pool, int threadCount) {
    this(pool, threadCount, "SELECT pg_sleep(0.01)");
  }

  Load(DataSource pool, int threadCount, String sql) {
    for (int i = 0; i < threadCount; i++) {
      Thread thread = new Thread(() -> run(pool, sql));
      thread.setDaemon(true);
      thread.start();
      threads.add(thread);
    }
  }

  private void run(DataSource pool, String sql) {
    try {
      while (!stopped) {
        try (Connection connection = pool.getConnection()) {
          Database.execute(connection, sql);
        }
        completed.incrementAndGet();
      }
    } catch (SQLException | RuntimeException e) {
      failures.add(e);
    }
  }

  long completed() {
    return completed.get();
  }

  void awaitMore(int queries) {
    long target = completed() + queries;
    Database.eventually().until(() -> completed() >= target);
  }

  @Override
  public void close() throws InterruptedException {
    stopped = true;
    for (Thread thread : threads) {
      thread.join();
    }
    if (!failures.isEmpty()) {
      throw new AssertionError(failures.size() + " queries failed", failures.peek());
    }
  }
}
