package io.clusterlimiter.benchmarks.jdbc;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.redis.RedisLimiter;
import java.util.ArrayList;
import java.util.List;
import javax.sql.DataSource;

/** Borrow, {@code SELECT 1}, return: a pool under a budget and a plain one, taking turns. */
final class Borrowing {
  private static final int WARM_UP_ROUNDS = 5;
  private static final int ROUNDS = 21;
  private static final int SLICE_MILLIS = 250;

  private Borrowing() {}

  static String measure(Servers servers) throws InterruptedException {
    Table table = new Table("SELECT 1", "plain HikariCP, a second", "budget / plain");
    compare(servers, table, 1, 20);
    compare(servers, table, 8, 20);
    compare(servers, table, 16, 4);
    return table.markdown();
  }

  /** The plain pool is as large as the budget, so both have the same connections to work with. */
  private static void compare(Servers servers, Table table, int threads, int limit)
      throws InterruptedException {
    CountingDriver driver = new CountingDriver(servers.postgres.jdbcUrl());
    List<Double> plainRates = new ArrayList<>();
    List<Double> budgetRates = new ArrayList<>();
    try (Limiter limiter = RedisLimiter.connect(servers.redis.url(), "borrow-" + threads, limit);
        HikariDataSource budget = ConnectionBudget.pool(driver.poolOf(20), limiter);
        HikariDataSource plain = new HikariDataSource(driver.poolOf(limit))) {
      for (int round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
        boolean plainFirst = round % 2 == 0;
        double first = rate(plainFirst ? plain : budget, threads);
        double second = rate(plainFirst ? budget : plain, threads);
        if (round >= 0) {
          plainRates.add(plainFirst ? first : second);
          budgetRates.add(plainFirst ? second : first);
        }
      }
    }
    Samples plain = new Samples(plainRates);
    table.add(
        "threads " + threads + ", budget " + limit,
        plain.brief(""),
        new Samples(budgetRates).percentOf(plain).withSpread("%"));
  }

  private static double rate(DataSource pool, int threads) throws InterruptedException {
    long start = System.nanoTime();
    Traffic traffic = new Traffic(pool, "SELECT 1", threads, 0);
    Thread.sleep(SLICE_MILLIS);
    traffic.stop();
    return traffic.completed() * 1e9 / (System.nanoTime() - start);
  }
}
