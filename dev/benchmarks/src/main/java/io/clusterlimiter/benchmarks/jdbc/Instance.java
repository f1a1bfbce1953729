package io.clusterlimiter.benchmarks.jdbc;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.jdbc.ConnectionBudget;
import io.clusterlimiter.redis.RedisLimiter;
import java.io.BufferedReader;
import java.io.InputStreamReader;

/**
 * One JVM of the {@link Fleet}, with a pool of 20 under the budget and a plain pool of 3.
 *
 * <p>It reads {@code budget|split THREADS THINK_MILLIS}, which replaces its traffic, or {@code
 * count}. It answers each line with the queries of that traffic and the connections ever opened.
 */
public final class Instance {
  private Instance() {}

  /** Takes the Redis URL, the limiter's name, the JDBC URL and this instance's name. */
  public static void main(String[] args) throws Exception {
    CountingDriver driver = new CountingDriver(args[2] + "&ApplicationName=" + args[3]);
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    try (Limiter limiter = RedisLimiter.connect(args[0], args[1], Fleet.BUDGET);
        HikariDataSource budget = ConnectionBudget.pool(driver.poolOf(20), limiter);
        HikariDataSource split = new HikariDataSource(new CountingDriver(args[2]).poolOf(3))) {
      Traffic traffic = new Traffic(budget, Traffic.WAIT_10_MS, 0, 0);
      for (String line = input.readLine(); line != null; line = input.readLine()) {
        String[] words = line.split(" ", -1);
        if (!words[0].equals("count")) {
          traffic.stop();
          traffic =
              new Traffic(
                  words[0].equals("budget") ? budget : split,
                  Traffic.WAIT_10_MS,
                  Integer.parseInt(words[1]),
                  Double.parseDouble(words[2]));
        }
        System.out.println(traffic.completed() + " " + driver.opened.get());
      }
    }
  }
}
