package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static io.clusterlimiter.jdbc.Database.inBackground;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.util.Credentials;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.jdbc.internal.hikari.Internals;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.PostgresServer;
import java.io.File;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.postgresql.ds.PGSimpleDataSource;
import org.slf4j.Logger;

/** The budget inside a pool that the user has made, perhaps of the user's own class. */
@Tag("hikari")
class OwnPoolTest {
  @RegisterExtension final Database db = new Database();

  private final Limiter limiter = LocalLimiter.builder("orders-db", 2).build();
  private final AtomicReference<String> user = new AtomicReference<>("postgres");

  private static class TenantPool extends HikariDataSource {
    int closes;

    TenantPool() {
      setUsername("postgres");
      setJdbcUrl(PostgresServer.shared().jdbcUrl().replaceAll("\\?.*", ""));
    }

    @Override
    public Connection getConnection() throws SQLException {
      Connection connection = super.getConnection();
      connection.setSchema("pg_catalog");
      return connection;
    }

    @Override
    public void close() {
      closes++;
      super.close();
    }
  }

  private HikariDataSource adopted() {
    HikariDataSource pool = db.closing(new HikariDataSource());
    pool.setJdbcUrl(db.url("orders"));
    Internals.adopt(pool, limiter);
    return pool;
  }

  private void assertLoginIsAskedAfresh(HikariDataSource pool) throws SQLException {
    assertThat(pool.getConnection().getMetaData().getUserName()).isEqualTo("postgres");
    user.set(db.role);
    assertThat(pool.getConnection().getMetaData().getUserName()).isEqualTo(db.role);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
  }

  @Test
  @Tag("since-hikari-6")
  void subclassKeepsItsOverrides() throws Exception {
    TenantPool own =
        new TenantPool() {
          @Override
          public Credentials getCredentials() {
            return Credentials.of(user.get(), "token");
          }
        };

    HikariDataSource pool = db.pool(own, limiter);

    assertThat(pool).isSameAs(own);
    try (Connection connection = pool.getConnection()) {
      assertThat(connection.getSchema()).isEqualTo("pg_catalog");
    }
    assertLoginIsAskedAfresh(pool);
    pool.close();
    assertThat(own.closes).isOne();
    assertThat(limiter.stats().inUse()).isZero();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void configSubclassValidatesItselfAndSuppliesTheLogin(boolean wrapped) throws Exception {
    HikariConfig config =
        new HikariConfig() {
          @Override
          public void validate() {
            setJdbcUrl(PostgresServer.shared().jdbcUrl().replaceAll("\\?.*", ""));
            super.validate();
          }

          @Override
          public String getUsername() {
            return user.get();
          }
        };

    assertLoginIsAskedAfresh(start(config, wrapped));
  }

  private HikariDataSource start(HikariConfig config, boolean wrapped) {
    return wrapped
        ? db.closing(Internals.wrappedPool(config, limiter, false))
        : db.pool(config, limiter);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void frameworksCanReflectOnThePool(boolean wrapped) throws Exception {
    HikariDataSource pool = start(db.config("orders", 1), wrapped);

    assertThat(pool.getClass().getMethod("getPoolName").invoke(pool)).isEqualTo("orders");
  }

  @Test
  void subclassThatHasStartedIsRefusedByName() throws Exception {
    TenantPool own = db.closing(new TenantPool());
    own.setMaximumPoolSize(1);
    own.getConnection().close();

    assertThatIllegalArgumentException()
        .isThrownBy(() -> db.pool(own, limiter))
        .withMessageContaining("TenantPool that has been started");
  }

  @ParameterizedTest
  @ValueSource(ints = {-1, 0, 1, 5000})
  void runningPoolStartsAgainUnderAFullBudgetWithItsSettings(int failTimeout) throws Exception {
    HikariConfig config = db.config("orders", 4);
    config.setInitializationFailTimeout(failTimeout);
    HikariDataSource pool = db.closing(new HikariDataSource(config));
    db.awaitBackends(4);
    Permit everything = limiter.acquire(2);

    Internals.adopt(pool, limiter);

    db.awaitBackends(0);
    assertThat(pool.isRunning()).isTrue();
    assertThat(pool.getMinimumIdle()).isZero();
    assertThat(pool.getInitializationFailTimeout()).isEqualTo(failTimeout);
    assertThatThrownBy(() -> pool.setAutoCommit(false)).hasMessageContaining("sealed");
    everything.close();
    db.borrow(pool, 2);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
  }

  @Test
  void runningPoolKeepsAFloorThatWasSet() {
    HikariConfig config = db.config("orders", 4);
    config.setMinimumIdle(1);
    HikariDataSource pool = db.closing(new HikariDataSource(config));

    Internals.adopt(pool, limiter);

    eventually().until(() -> limiter.stats().inUse() == 1);
    assertThat(pool.getMinimumIdle()).isOne();
  }

  @Test
  void runningPoolIsNotTakenFromItsBorrower() throws Exception {
    HikariDataSource pool = db.closing(new HikariDataSource(db.config("orders", 1)));
    Connection held = pool.getConnection();
    pool.setConnectionTimeout(250);

    assertThatIllegalArgumentException()
        .isThrownBy(() -> Internals.adopt(pool, limiter))
        .withMessageContaining("orders started outside the budget, and still has 1 in use");

    assertThat(held.isValid(30)).isTrue();
    pool.setConnectionTimeout(30_000);
    Future<?> query =
        db.startSleeping(
            () -> {
              try (held) {
                Database.execute(held, "SELECT pg_sleep(0.5)");
              }
              return null;
            });
    Internals.adopt(pool, limiter);
    query.get();
    db.borrow(pool, 1);
    assertThat(limiter.stats().inUse()).isOne();
  }

  @Test
  void adoptingAgainChangesNothing() throws Exception {
    HikariDataSource pool = adopted();
    Internals.adopt(pool, limiter);
    Connection connection = pool.getConnection();
    Internals.adopt(pool, limiter);

    assertThat(connection.isValid(30)).isTrue();
    assertThat(limiter.stats().inUse()).isOne();
  }

  @Test
  void poolMovesToAnotherBudgetOnlyOnceTheFirstIsClosed() throws Exception {
    HikariDataSource pool = adopted();
    db.burst(pool, 1);
    Limiter next = LocalLimiter.of(1);
    assertThatIllegalArgumentException()
        .isThrownBy(() -> Internals.adopt(pool, next))
        .withMessageContaining("already under the budget 'orders-db'");

    limiter.close();
    Internals.adopt(pool, next);

    assertThat(pool.getConnection().isValid(30)).isTrue();
    assertThat(next.stats().inUse()).isOne();
  }

  @Test
  void firstBorrowersWaitForAUnitAndOpenNothingWithoutOne() throws Exception {
    Permit all = limiter.acquire(2);
    HikariDataSource pool = adopted();
    List<Future<Integer>> borrowers =
        Stream.generate(
                () ->
                    inBackground(
                        () -> {
                          try (Connection connection = pool.getConnection()) {
                            return db.backends("orders");
                          }
                        }))
            .limit(8)
            .toList();
    eventually().until(() -> limiter.stats().waiting() == 1);
    assertThat(pool.isRunning()).isFalse();

    all.close();

    for (Future<Integer> borrower : borrowers) {
      assertThat(borrower.get(30, SECONDS)).isPositive();
    }
    pool.close();
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void firstBorrowThatGetsNoUnitSaysSoAndTheNextOneWorks() throws Exception {
    Permit all = limiter.acquire(2);
    HikariDataSource pool = adopted();
    pool.setConnectionTimeout(250);

    assertThatThrownBy(pool::getConnection)
        .isInstanceOf(SQLTransientConnectionException.class)
        .hasMessageContaining("'orders-db' is full");
    all.close();
    pool.setConnectionTimeout(30_000);

    assertThat(pool.getConnection().isValid(30)).isTrue();
  }

  @Test
  void firstBorrowersWaitForTheTrialCountsTowardsItsTimeout() throws Exception {
    Permit all = limiter.acquire(2);
    HikariDataSource pool = adopted();
    pool.setConnectionTimeout(4000);
    long start = System.nanoTime();
    Future<Connection> borrower = inBackground(pool::getConnection);
    eventually().until(() -> limiter.stats().waiting() == 1);
    // Next in the queue, so it takes the unit that the trial gives back.
    Future<Permit> rival = limiter.acquireAsync(2);
    eventually().until(() -> System.nanoTime() - start > SECONDS.toNanos(3));

    all.close();

    db.closing(rival.get(30, SECONDS));
    assertThatThrownBy(() -> borrower.get(30, SECONDS)).hasMessageContaining("'orders-db' is full");
    assertThat(Duration.ofNanos(System.nanoTime() - start)).isLessThan(Duration.ofSeconds(7));
  }

  @Test
  void closeDuringTheTrialFailsTheFirstBorrower() {
    HikariDataSource pool = adopted();
    pool.setConnectionTimeout(0);
    PGSimpleDataSource driver =
        new PGSimpleDataSource() {
          @Override
          public Connection getConnection() throws SQLException {
            pool.close();
            return super.getConnection();
          }
        };
    driver.setUrl(db.url("orders"));
    pool.setDataSource(driver);

    assertThatThrownBy(() -> inBackground(pool::getConnection).get(30, SECONDS))
        .hasMessageContaining("was closed");
    assertThat(limiter.stats().inUse()).isZero();
  }

  @Test
  void closeEndsTheFirstBorrowersWait() throws Exception {
    db.closing(limiter.acquire(2));
    HikariDataSource pool = adopted();
    pool.setConnectionTimeout(0);
    Future<Connection> borrower = inBackground(pool::getConnection);
    eventually().until(() -> limiter.stats().waiting() == 1);

    pool.close();

    assertThatThrownBy(() -> borrower.get(30, SECONDS)).hasMessageContaining("was closed");
    assertThat(limiter.stats().waiting()).isZero();
  }

  @Test
  void failTimeoutOfZeroStartsWithNoUnit() throws Exception {
    db.closing(limiter.acquire(2));
    HikariConfig config = db.config("orders", 1);
    config.setInitializationFailTimeout(0);
    config.setConnectionTimeout(250);

    HikariDataSource pool = db.pool(config, limiter);

    assertThat(pool.isRunning()).isTrue();
    assertThat(pool.getInitializationFailTimeout()).isZero();
  }

  @Test
  void minimumIdleIsKeptWithinTheBudgetFromFirstUse() throws Exception {
    HikariDataSource pool = adopted();
    pool.setMinimumIdle(5);

    db.burst(pool, 1);

    eventually().until(() -> pool.getHikariPoolMXBean().getIdleConnections() == 2);
    assertThat(pool.getMinimumIdle()).isEqualTo(5);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
    db.awaitBackends(2);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void trialConnectionDoesNotStayOutsideTheBudgetForAFloor(boolean wrapped) {
    HikariConfig config = db.config("orders", 5);
    config.setMinimumIdle(5);
    config.setInitializationFailTimeout(1);

    HikariDataSource pool = start(config, wrapped);

    eventually().until(() -> pool.getHikariPoolMXBean().getIdleConnections() == 2);
    assertThat(limiter.stats().inUse()).isEqualTo(2);
    db.awaitBackends(2);
  }

  @Test
  void onTheModulePathAConfigStillWorksAndASubclassNamesTheFlags() throws Exception {
    String modules = jarOf(HikariConfig.class) + File.pathSeparator + jarOf(Logger.class);
    ChildJvm jvm =
        db.closing(
            ChildJvm.start(
                List.of("--module-path", modules, "--add-modules", "com.zaxxer.hikari"),
                OnModulePath.class,
                db.url("orders")));

    assertThat(jvm.readLine()).isEqualTo("a named module: true, units: 1");
    assertThat(jvm.readLine()).contains("OnModulePath$1", "--add-opens");
  }

  private static Path jarOf(Class<?> type) throws Exception {
    return Path.of(type.getProtectionDomain().getCodeSource().getLocation().toURI());
  }

  static final class OnModulePath {
    public static void main(String[] args) throws SQLException {
      Limiter limiter = LocalLimiter.of(1);
      HikariConfig config = new HikariConfig();
      config.setJdbcUrl(args[0]);
      try (HikariDataSource pool = ConnectionBudget.pool(config, limiter)) {
        pool.getConnection().close();
        boolean named = HikariConfig.class.getModule().isNamed();
        System.out.println("a named module: " + named + ", units: " + limiter.stats().inUse());
        ConnectionBudget.pool(new HikariDataSource() {}, limiter);
      } catch (IllegalArgumentException e) {
        System.out.println(e.getMessage());
      }
    }
  }
}
