package io.clusterlimiter.jdbc;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.sql.Connection;
import java.sql.SQLException;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntPredicate;
import org.postgresql.ds.PGSimpleDataSource;

/** Takes as long to connect as over a network, so that connects overlap if they may. */
final class DistantDriver extends PGSimpleDataSource {
  private static final long serialVersionUID = 1L;
  private static final long LATENCY_MILLIS = 100;

  final AtomicInteger begun = new AtomicInteger();
  final AtomicInteger underWay = new AtomicInteger();
  final AtomicInteger mostAtOnce = new AtomicInteger();

  /** Which connects fail, by their number. */
  transient volatile IntPredicate refuses = number -> false;

  /** A connect that makes so many at once hangs until {@link #release}. */
  volatile int hangsFrom = Integer.MAX_VALUE;

  final AtomicInteger hung = new AtomicInteger();

  private final transient CountDownLatch released = new CountDownLatch(1);

  DistantDriver(String url) {
    setUrl(url);
  }

  void release() {
    released.countDown();
  }

  @Override
  public Connection getConnection(String user, String password) throws SQLException {
    int number = begun.incrementAndGet();
    int atOnce = underWay.incrementAndGet();
    mostAtOnce.accumulateAndGet(atOnce, Math::max);
    try {
      if (atOnce >= hangsFrom) {
        hung.incrementAndGet();
        released.await();
      }
      MILLISECONDS.sleep(LATENCY_MILLIS);
      if (refuses.test(number)) {
        throw new SQLException("sorry, too many clients already", "53300");
      }
      return super.getConnection(user, password);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new SQLException(e);
    } finally {
      underWay.decrementAndGet();
    }
  }
}
