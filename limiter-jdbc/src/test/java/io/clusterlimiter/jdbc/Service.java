package io.clusterlimiter.jdbc;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.time.Duration;

/**
 * A JVM with a pool of 20. Its first line of input is a query for 20 threads to repeat. It answers
 * each further line with the number completed, and at the end of input exits with 0 if none failed.
 */
final class Service {
  private Service() {}

  static ChildJvm start(Database db, String name, int limit, Duration lease) {
    return ChildJvm.start(
        Service.class,
        RedisServer.shared().url(),
        db.role,
        Integer.toString(limit),
        lease.toString(),
        db.url(name));
  }

  public static void main(String[] args) throws Exception {
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    HikariConfig config = new HikariConfig();
    config.setDataSource(new Witness.ReportingDriver(args[4], System.out::println));
    config.setMaximumPoolSize(20);
    try (Limiter limiter =
            RedisLimiter.builder(args[1], Integer.parseInt(args[2]))
                .url(args[0])
                .lease(Duration.parse(args[3]))
                .build();
        HikariDataSource pool = ConnectionBudget.pool(config, limiter)) {
      System.out.println("ready");
      try (Load load = new Load(pool, 20, input.readLine())) {
        while (input.readLine() != null) {
          System.out.println("completed " + load.completed());
        }
      }
    }
  }
}
