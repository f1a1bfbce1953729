package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static io.clusterlimiter.jdbc.Database.inBackground;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.HikariPoolMXBean;
import com.zaxxer.hikari.metrics.IMetricsTracker;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.internal.hikari.Internals;
import io.clusterlimiter.local.LocalLimiter;
import java.sql.Connection;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** A pool opens several connections at once, within its bounds. */
@Tag("hikari")
class GrowthTest {
  private static final int LIMIT = 70;
  private static final String LOCK_TIMEOUT =
      "SELECT setting::int FROM pg_settings WHERE name = 'lock_timeout'";
  private static final String END_OWN_SESSION =
      "SELECT pg_terminate_backend(pg_backend_pid())::int";

  @RegisterExtension final Database db = new Database();

  private final Limiter limiter = LocalLimiter.of(LIMIT);
  private final DistantDriver driver = new DistantDriver(db.url("orders"));

  private HikariConfig config(int size) {
    HikariConfig config = db.config(db.role, size);
    config.setDataSource(driver);
    return config;
  }

  private <T> List<Future<T>> inThreads(int count, Callable<T> work) {
    List<Future<T>> threads = Stream.generate(() -> inBackground(work)).limit(count).toList();
    db.closing(() -> threads.forEach(thread -> thread.cancel(true)));
    return threads;
  }

  /** Returns a pool with as many borrowers as it may have connections, who keep what they get. */
  private HikariDataSource crowded(HikariConfig config) {
    HikariDataSource pool = db.pool(config, limiter);
    inThreads(config.getMaximumPoolSize(), pool::getConnection);
    return pool;
  }

  private void awaitMoreConnects(int count) {
    int target = driver.begun.get() + count;
    eventually().until(() -> driver.begun.get() >= target);
  }

  /** A slow connect sets a pool back to one at a time, and a busy machine can cause one. */
  private void repeatUntilConnectsOverlap(Callable<?> scenario) throws Exception {
    for (int tries = 0; tries < 5 && driver.mostAtOnce.get() < 2; tries++) {
      driver.begun.set(0);
      scenario.call();
    }
    assertThat(driver.mostAtOnce).hasValueGreaterThan(1);
  }

  @Test
  void poolOpensEightAtOnceAndNoMore() {
    HikariPoolMXBean meters = crowded(config(LIMIT)).getHikariPoolMXBean();

    eventually().until(() -> meters.getActiveConnections() == LIMIT);

    assertThat(driver.mostAtOnce).hasValue(8);
  }

  @Test
  void poolAsksForWhatItsBorrowersNeedOnceTheDatabaseHasTakenAConnection() throws Exception {
    limiter.setLimit(3);
    crowded(config(30));

    eventually().until(() -> limiter.stats().waiting() >= 20);
  }

  @ParameterizedTest(name = "maximumPoolSize {0}, limit {1}")
  @CsvSource({"4, 40, 4", "11, 40, 11", "40, 11, 11"})
  void poolStopsAtItsMaximumOrAtTheLimit(int size, int limit, int most) throws Exception {
    limiter.setLimit(limit);
    repeatUntilConnectsOverlap(
        () -> {
          try (HikariDataSource pool = db.pool(config(size), limiter)) {
            HikariPoolMXBean meters = pool.getHikariPoolMXBean();
            List<Future<Connection>> borrowers = inThreads(most + 10, pool::getConnection);

            eventually().until(() -> meters.getActiveConnections() >= most);
            eventually().until(() -> limiter.stats().inUse() == most);

            assertThat(driver.begun).hasValue(most);
            assertThat(meters.getTotalConnections()).isEqualTo(most);
            borrowers.forEach(borrower -> borrower.cancel(true));
          }
          return null;
        });
  }

  @Test
  void poolWhoseConnectsKeepFailingOpensOneAtATime() {
    crowded(config(LIMIT));
    eventually().until(() -> driver.mostAtOnce.get() >= 4);

    driver.refuses = number -> number % 2 == 0;
    eventually().until(() -> driver.underWay.get() == 0);
    driver.mostAtOnce.set(0);
    awaitMoreConnects(8);

    assertThat(driver.mostAtOnce).hasValue(1);
    driver.refuses = number -> false;
    eventually().until(() -> driver.mostAtOnce.get() > 1);
  }

  @Test
  void poolWhoseSessionsEndAtTheirFirstQueryOpensOneAtATime() {
    HikariDataSource pool = db.pool(config(40), limiter);
    inThreads(
        20,
        () -> {
          while (true) {
            try (Connection connection = pool.getConnection()) {
              catchThrowable(() -> Database.number(connection, END_OWN_SESSION));
            }
          }
        });
    awaitMoreConnects(10);
    driver.mostAtOnce.set(0);

    awaitMoreConnects(10);

    assertThat(driver.mostAtOnce).hasValue(1);
  }

  @Test
  void errorFromTheThreadFactoryCostsNoUnit() {
    HikariConfig config = config(8);
    AtomicInteger errors = new AtomicInteger();
    config.setThreadFactory(
        work -> {
          if (StackWalker.getInstance()
              .walk(frames -> frames.anyMatch(frame -> frame.getClassName().endsWith("Helpers")))) {
            errors.incrementAndGet();
            throw new NoClassDefFoundError("as after a redeploy");
          }
          return new Thread(work);
        });
    HikariDataSource pool = crowded(config);
    eventually().until(() -> pool.getHikariPoolMXBean().getActiveConnections() == 8);

    pool.close();

    assertThat(errors).hasPositiveValue();
    eventually().until(() -> limiter.stats().inUse() == 0);
  }

  @Test
  void closingAPoolInMidGrowthLeavesNoConnectionUnitOrThread() throws Exception {
    Queue<Thread> threads = new ConcurrentLinkedQueue<>();
    HikariConfig config = config(40);
    config.setThreadFactory(
        work -> {
          Thread thread = new Thread(work);
          thread.setDaemon(true);
          threads.add(thread);
          return thread;
        });
    driver.hangsFrom = 4;
    HikariDataSource pool = crowded(config);
    db.closing(driver::release);
    eventually().until(() -> driver.hung.get() >= 3);

    Future<?> closing =
        inBackground(
            () -> {
              pool.close();
              return limiter.stats().inUse();
            });
    eventually().until(() -> pool.isClosed() && driver.underWay.get() == driver.hung.get());
    assertThat(limiter.stats().inUse()).isGreaterThanOrEqualTo(driver.hung.get());
    driver.release();

    assertThat(closing.get(30, SECONDS)).as("units when close returns").isEqualTo(0);
    db.awaitBackends(0);
    eventually().until(() -> threads.stream().noneMatch(Thread::isAlive));
  }

  @Test
  void connectionsOpenedTogetherAreSetUpAndCountedLikeAnyOther() throws Exception {
    repeatUntilConnectsOverlap(
        () -> {
          AtomicInteger created = new AtomicInteger();
          HikariConfig config = config(16);
          config.setConnectionInitSql("SET lock_timeout = 77");
          config.setReadOnly(true);
          config.setMetricsTrackerFactory((name, stats) -> counting(created));
          try (HikariDataSource pool = db.pool(config, limiter)) {
            List<Connection> connections = new ArrayList<>();
            for (Future<Connection> borrower : inThreads(16, pool::getConnection)) {
              connections.add(borrower.get(30, SECONDS));
            }

            for (Connection connection : connections) {
              assertThat(connection.isReadOnly()).isTrue();
              assertThat(Database.number(connection, LOCK_TIMEOUT)).isEqualTo(77);
            }
            for (Connection connection : connections.subList(0, 6)) {
              connection.close();
            }
            HikariPoolMXBean meters = pool.getHikariPoolMXBean();
            assertThat(meters.getTotalConnections()).isEqualTo(16);
            assertThat(meters.getActiveConnections()).isEqualTo(10);
            assertThat(meters.getIdleConnections()).isEqualTo(6);
            assertThat(meters.getThreadsAwaitingConnection()).isZero();
            assertThat(created).hasValue(16);
            db.awaitBackends(16);
          }
          return null;
        });
  }

  private static IMetricsTracker counting(AtomicInteger created) {
    return new IMetricsTracker() {
      @Override
      public void recordConnectionCreatedMillis(long millis) {
        created.incrementAndGet();
      }
    };
  }

  @Test
  void poolThatCannotReachIntoHikariOpensOneAtATime() throws Exception {
    HikariDataSource pool = db.closing(Internals.wrappedPool(config(8), limiter, false));

    for (Future<Connection> borrower : inThreads(8, pool::getConnection)) {
      db.closing(borrower.get(30, SECONDS));
    }

    assertThat(driver.mostAtOnce).hasValue(1);
    assertThat(limiter.stats().inUse()).isEqualTo(8);
  }
}
