package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import com.zaxxer.hikari.util.DriverDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import javax.sql.DataSource;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** What pools do on any database that is a witness, when Redis is away or wrong. */
abstract class WithoutRedis {
  @RegisterExtension final Database db = new Database();

  TcpProxy network;

  /** Creates a user with no rights on a server, and returns its URL. */
  abstract String newUser(String name) throws SQLException;

  /** Returns how many sessions of that user the server lists. */
  abstract int sessionsOf(String name) throws SQLException;

  abstract int sessionId(Connection connection) throws SQLException;

  abstract boolean isInTransaction(Connection connection) throws SQLException;

  abstract String shortSleep();

  /** Starts a server that this test may restart, and returns its URL. */
  abstract String startOwnServer();

  abstract void restartOwnServer();

  @BeforeEach
  void startNetwork() {
    network = db.closing(TcpProxy.to(RedisServer.shared()));
  }

  RedisLimiter.Builder builder(int limit) {
    return RedisLimiter.builder(db.role, limit)
        .url(network.url())
        .lease(Duration.ofSeconds(2))
        .startWhileDown(true);
  }

  Limiter member(int limit) {
    return db.closing(builder(limit).build());
  }

  private String user(String name) {
    return name + db.role.substring(0, 20);
  }

  int sessions(String name) throws SQLException {
    return sessionsOf(user(name));
  }

  HikariConfig config(String name) throws SQLException {
    HikariConfig config = new HikariConfig();
    config.setPoolName(name);
    config.setJdbcUrl(newUser(user(name)));
    return config;
  }

  private static DataSource driver(String url) {
    return new DriverDataSource(url, null, new Properties(), null, null);
  }

  private DataSource unpooled(String url, Limiter limiter, Duration maxWait) {
    return ConnectionBudget.unpooled(driver(url), limiter, maxWait);
  }

  void loseLease(Limiter limiter) {
    network.refuse();
    eventually().until(() -> limiter.stats().revocationCount(Revocation.LEASE_LOST) > 0);
  }

  static boolean byDatabase(Limiter limiter) {
    return PoolSupport.of(limiter).outlook().byDatabase();
  }

  List<Integer> idsOf(DataSource pool, int count) throws SQLException {
    List<Integer> ids = new ArrayList<>();
    for (Connection connection : db.borrow(pool, count)) {
      ids.add(sessionId(connection));
      connection.close();
    }
    return ids;
  }

  @Test
  void poolKeepsItsConnectionsPastItsLeaseAndGetsPermitsForThemAgain() throws Exception {
    Logged log = db.closing(new Logged());
    Limiter limiter = member(8);
    HikariDataSource pool = db.pool(config("a"), limiter);
    List<Integer> before = idsOf(pool, 3);

    loseLease(limiter);

    List<Integer> during = idsOf(pool, 4);
    assertThat(during).containsAll(before);
    assertThat(limiter.stats().inUse()).isEqualTo(4);
    log.await("pools go by the database's list, because Redis is out of reach");

    network.restore();

    RedisLimiterAdmin admin = db.closing(RedisLimiterAdmin.connect(RedisServer.shared().url()));
    eventually().until(() -> admin.status(db.role).orElseThrow().inUse() == 4);
    eventually().until(() -> !byDatabase(limiter));
    log.await("pools go by Redis's grants again");
    assertThat(idsOf(pool, 4)).containsExactlyInAnyOrderElementsOf(during);
    // Only a valid permit can be drained.
    limiter.setDrainRate(100);
    limiter.setLimit(1);
    eventually().until(() -> sessions("a") == 1);
    assertThat(limiter.stats().revocationCount(Revocation.DRAINED)).isEqualTo(3);
  }

  @Test
  void poolsOfDifferentUsersStartShareAndMakeWayWithNoRedis() throws Exception {
    network.refuse();
    Load first = db.closing(new Load(db.pool(config("a"), member(7)), 10, shortSleep()));
    eventually().until(() -> sessions("a") == 6);

    db.closing(new Load(db.pool(config("b"), member(7)), 10, shortSleep()));

    eventually().until(() -> sessions("a") == 3 && sessions("b") == 3);
    first.close();
    eventually().until(() -> sessions("a") == 1 && sessions("b") == 5);
  }

  @Test
  void poolsKeepToTheLastKnownWeightsWithNoRedis() throws Exception {
    Limiter checkout = db.closing(builder(9).service("checkout").shareWeight(3).build());
    Limiter reports = db.closing(builder(9).service("reports").build());
    HikariDataSource heavy = db.pool(config("a"), checkout);
    HikariDataSource light = db.pool(config("b"), reports);
    db.closing(new Load(light, 10, shortSleep()));
    eventually().until(() -> sessions("b") == 9);
    loseLease(reports);

    db.closing(new Load(heavy, 10, shortSleep()));

    eventually().until(() -> sessions("a") == 6 && sessions("b") == 2);
  }

  @Test
  void ceilingHoldsForPoolsThatNeverReachedRedis() throws Exception {
    network.refuse();
    RedisLimiter.Builder reports = builder(9).service("reports").ceiling(3);
    db.borrow(db.pool(config("a"), db.closing(reports.build())), 3);
    DataSource late =
        unpooled(newUser(user("b")), db.closing(reports.build()), Duration.ofMillis(1_500));

    assertThatThrownBy(late::getConnection)
        .hasMessageContaining("stopped at its service's ceiling by the database's list");
  }

  @Test
  void poolReplacesItsConnectionsWhenTheDatabaseRestartsInTheOutage() throws Exception {
    HikariConfig config = new HikariConfig();
    config.setJdbcUrl(startOwnServer());
    Limiter limiter = member(4);
    HikariDataSource pool = db.pool(config, limiter);
    db.burst(pool, 3);
    loseLease(limiter);

    restartOwnServer();

    eventually().ignoreExceptions().until(() -> idsOf(pool, 1).size() == 1);
    eventually().ignoreExceptions().until(() -> idsOf(pool, 3).size() == 3);
    DataSource job = unpooled(config.getJdbcUrl(), member(4), Duration.ofSeconds(30));
    db.borrow(pool, 3);
    db.borrow(job, 1);
    assertThatThrownBy(unpooled(config.getJdbcUrl(), member(4), Duration.ZERO)::getConnection)
        .hasMessageContaining("is full by the database's list");
  }

  @Test
  void poolWithConnectionsToTwoServersKeepsItsWitnessAndGrows() throws Exception {
    List<DataSource> servers = List.of(driver(newUser(user("a"))), driver(startOwnServer()));
    HikariConfig config = new HikariConfig();
    config.setDataSource(Sources.inTurn(servers));
    Limiter limiter = member(8);
    HikariDataSource pool = db.pool(config, limiter);
    db.burst(pool, 4);

    loseLease(limiter);

    assertThat(db.borrow(pool, 7)).hasSize(7);
    assertThat(sessions("a")).isBetween(3, 4);
    assertThat(PoolSupport.of(limiter).outlook().witnessed()).isTrue();
  }

  @Test
  void unpooledSourceOpensUpToTheLimitWithNoRedis() throws Exception {
    network.refuse();
    String url = newUser(user("a"));
    DataSource first = unpooled(url, member(3), Duration.ZERO);
    DataSource second = unpooled(url, member(3), Duration.ofMillis(100));
    List<Connection> open = db.borrow(first, 2);
    db.borrow(second, 1);

    assertThatThrownBy(second::getConnection)
        .isInstanceOf(SQLTransientConnectionException.class)
        .hasMessageContaining("is full by the database's list (limit 3, 1 held here)")
        .hasCauseInstanceOf(LimiterUnavailableException.class);

    eventually().until(() -> sessions("a") == 3);
    open.get(0).close();
    open.get(1).close();
    eventually().ignoreExceptions().until(() -> db.closing(second.getConnection()).isValid(30));
  }

  @Test
  void withAutoCommitOffMarkingAndReadingLeaveNoTransactionOpen() throws Exception {
    network.refuse();
    HikariConfig config = config("a");
    config.setAutoCommit(false);
    HikariDataSource pool = db.pool(config, member(4));
    db.burst(pool, 3);
    // Only by reading the list does the pool learn to make way.
    db.borrow(db.pool(config("b"), member(4)), 2);

    Connection connection = db.closing(pool.getConnection());

    assertThat(connection.getAutoCommit()).isFalse();
    assertThat(isInTransaction(connection)).isFalse();
    connection.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
  }

  @Test
  void lastLimitHeardHoldsAndAPausedBudgetStaysPaused() throws Exception {
    Limiter limiter = member(8);
    HikariConfig config = config("a");
    config.setConnectionTimeout(1500);
    HikariDataSource pool = db.pool(config, limiter);
    limiter.setLimit(0);

    network.refuse();
    eventually().until(() -> byDatabase(limiter));

    assertThatThrownBy(pool::getConnection).hasMessageContaining("is paused");
    assertThat(sessions("a")).isZero();
  }

  @Test
  void environmentsWithOneNameAndTwoRedisServersShareOneLimit() throws Exception {
    Logged log = db.closing(new Logged());
    db.borrow(db.pool(config("a"), member(3)), 3);
    RedisProcess other = db.closing(RedisProcess.start());
    HikariConfig config = config("b");
    config.setConnectionTimeout(2000);
    config.setInitializationFailTimeout(-1);
    HikariDataSource pool = db.pool(config, db.closing(builder(3).url(other.url()).build()));

    assertThatThrownBy(pool::getConnection)
        .hasMessageContaining("is full by the database's list")
        .hasMessageContaining("3 of member ");

    assertThat(log.await("which has no lease in this Redis")).contains("its own keyPrefix");
    Limiter parted = db.closing(builder(3).url(other.url()).keyPrefix("staging:").build());
    db.borrow(db.pool(config("c"), parted), 3);
  }
}
