package io.clusterlimiter.benchmarks.jdbc;

import static java.util.concurrent.TimeUnit.SECONDS;
import static java.util.function.Predicate.not;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.testkit.PgBouncer;
import io.clusterlimiter.testkit.PostgresServer;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.Supplier;

/** Six pools under a {@link MovingLoad}, in each of the ways to share a PostgreSQL among them. */
public final class HotSpot implements AutoCloseable {
  public static final int LIMIT = 60;

  private static final int POOLS = 6;
  private static final long LOOK_MILLIS = 25;

  /**
   * One round's figures.
   *
   * @param openedPerSecond the new sessions that the server listed
   * @param mostListed the most that it listed at once, with those that were closed and yet to exit
   * @param mostOpen the most connections that the pools had open at once, by the driver's count
   */
  public record Outcome(
      double queriesPerSecond,
      double quietP99Millis,
      double openedPerSecond,
      int mostListed,
      int mostOpen) {}

  /** The length of a round, and the seed of its arrivals. */
  public record Round(int moves, long seed) {}

  private final PostgresServer postgres = PostgresServer.start(Map.of("max_connections", "400"));

  /** Each pool may take the whole limit, and has a member of its own. */
  public Outcome underBudget(Supplier<Limiter> members, Round round) throws Exception {
    return measure(
        postgres.jdbcUrl(),
        driver -> ConnectionBudget.pool(driver.poolOf(LIMIT), members.get()),
        round);
  }

  public Outcome uncapped(Round round) throws Exception {
    return plain(postgres.jdbcUrl(), LIMIT, round);
  }

  public Outcome split(Round round) throws Exception {
    return plain(postgres.jdbcUrl(), LIMIT / POOLS, round);
  }

  public Outcome behindPgBouncer(Round round) throws Exception {
    try (PgBouncer proxy = PgBouncer.before(postgres, PgBouncer.Mode.TRANSACTION, LIMIT)) {
      return plain(proxy.jdbcUrl("postgres"), LIMIT, round);
    }
  }

  private Outcome plain(String url, int size, Round round) throws Exception {
    return measure(url, driver -> new HikariDataSource(driver.poolOf(size)), round);
  }

  private Outcome measure(String url, Function<CountingDriver, HikariDataSource> pool, Round round)
      throws Exception {
    CountingDriver driver = new CountingDriver(url);
    List<HikariDataSource> pools = new ArrayList<>();
    try (Connection admin = postgres.dataSource().getConnection()) {
      awaitNoSessions(admin);
      while (pools.size() < POOLS) {
        pools.add(pool.apply(driver));
      }
      MovingLoad load = new MovingLoad(pools, round.moves(), round.seed());
      Set<Integer> before = Set.of();
      int opened = 0;
      int mostListed = 0;
      for (; !load.isOver(); Thread.sleep(LOOK_MILLIS)) {
        Set<Integer> listed = sessions(admin);
        if (load.counts(System.nanoTime())) {
          opened += (int) listed.stream().filter(not(before::contains)).count();
          mostListed = Math.max(mostListed, listed.size());
        }
        before = listed;
      }
      load.finish();
      return new Outcome(
          load.queries() / load.seconds(),
          load.quietP99Millis(),
          opened / load.seconds(),
          mostListed,
          driver.mostOpen());
    } finally {
      pools.forEach(HikariDataSource::close);
    }
  }

  private static void awaitNoSessions(Connection admin) throws SQLException, InterruptedException {
    for (long start = System.nanoTime(); !sessions(admin).isEmpty(); Thread.sleep(LOOK_MILLIS)) {
      if (System.nanoTime() - start > SECONDS.toNanos(30)) {
        throw new IllegalStateException("The sessions of the last round do not end");
      }
    }
  }

  private static Set<Integer> sessions(Connection admin) throws SQLException {
    try (Statement statement = admin.createStatement();
        ResultSet rows =
            statement.executeQuery(
                "SELECT pid FROM pg_stat_get_activity(NULL)"
                    + " WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()")) {
      Set<Integer> pids = new HashSet<>();
      while (rows.next()) {
        pids.add(rows.getInt(1));
      }
      return pids;
    }
  }

  @Override
  public void close() {
    postgres.close();
  }
}
