package io.clusterlimiter.jdbc.internal.hikari;

import static java.util.concurrent.TimeUnit.SECONDS;

import com.zaxxer.hikari.pool.HikariPool;
import com.zaxxer.hikari.util.ConcurrentBag.IConcurrentBagEntry;
import io.clusterlimiter.jdbc.internal.budget.Connects;
import io.clusterlimiter.jdbc.internal.budget.Connects.Ticket;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Threads that open connections beside HikariCP's own, which opens one at a time and pauses 30 ms
 * after each. They go through HikariCP's method, so a connection is set up and counted like any
 * other. A helper has its unit before it starts, and tries once: all waiting and backing off is
 * left to HikariCP's thread.
 */
final class Helpers {
  /** As long as HikariCP's own close waits for each of its steps. */
  private static final long CLOSE_WAIT_SECONDS = 10;

  private final HikariPool pool;
  private final Connects connects;
  private final Consumer<IConcurrentBagEntry> bag;
  private final ExecutorService threads;
  private final AtomicInteger busy = new AtomicInteger();

  /** A driver or a source of credentials may look for classes there. */
  private final @Nullable ClassLoader loader = Thread.currentThread().getContextClassLoader();

  @SuppressWarnings("ThreadLocalUsage") // One pool's data source may borrow from another's.
  private final ThreadLocal<Errand> errand = new ThreadLocal<>();

  Helpers(HikariPool pool, Connects connects, Consumer<IConcurrentBagEntry> bag) {
    this.pool = pool;
    this.connects = connects;
    this.bag = bag;
    ThreadFactory users = pool.config.getThreadFactory();
    threads =
        new ThreadPoolExecutor(
            0,
            Integer.MAX_VALUE,
            1,
            SECONDS,
            new SynchronousQueue<>(),
            users != null ? users : this::newThread);
  }

  private Thread newThread(Runnable work) {
    Thread thread = new Thread(work, pool.config.getPoolName() + ":connection-helper");
    thread.setDaemon(true);
    thread.setContextClassLoader(loader);
    return thread;
  }

  /** Returns how many are at work. Each counts until its connection is in the pool. */
  int busy() {
    return busy.get();
  }

  /** Has a helper connect on this ticket. Returns false if no thread is to be had. */
  boolean start(Ticket ticket) {
    busy.incrementAndGet();
    try {
      threads.execute(new Errand(ticket));
      return true;
    } catch (RuntimeException | Error noThread) {
      busy.decrementAndGet();
      return false;
    }
  }

  /** Returns the calling thread's errand, or null if it is no helper. */
  @Nullable Errand errand() {
    return errand.get();
  }

  /** Waits for the connects under way, as HikariCP does for its own thread's. */
  void close() {
    threads.shutdown();
    try {
      var unused = threads.awaitTermination(CLOSE_WAIT_SECONDS, SECONDS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  /** One connect. HikariCP's method has no way to pass the ticket to the data source. */
  final class Errand implements Runnable {
    private final Ticket ticket;
    private boolean taken;

    private Errand(Ticket ticket) {
      this.ticket = ticket;
    }

    /** Hands over the ticket, with the duty to end it. */
    Ticket take() {
      taken = true;
      return ticket;
    }

    @Override
    public void run() {
      boolean added = false;
      try {
        errand.set(this);
        if (Hidden.CREATE_ENTRY.call(pool) instanceof IConcurrentBagEntry entry) {
          bag.accept(entry);
          added = true;
        }
      } catch (IllegalStateException e) {
        // A pool that has closed meanwhile refuses the connection, and its share has closed that.
        if (pool.poolState != HikariPool.POOL_SHUTDOWN) {
          throw e;
        }
      } finally {
        errand.remove();
        if (!taken) {
          connects.giveBack(ticket, null);
        }
        if (!added) {
          connects.failed();
        }
        busy.decrementAndGet();
        connects.offerUnits();
      }
    }
  }
}
