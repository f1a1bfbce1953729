package io.clusterlimiter.jdbc;

import static org.assertj.core.api.Assertions.assertThat;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.sql.Connection;
import java.time.Duration;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** The examples of docs/reference/jdbc.md. */
class ExamplesTest {
  @RegisterExtension final Database db = new Database();

  @Test
  void poolRunsAQueryAndLeavesNothingOpen() throws Exception {
    String jdbcUrl = db.url("orders");
    String redisUrl = RedisServer.shared().url();

    // example: pool
    HikariConfig config = new HikariConfig();
    config.setJdbcUrl(jdbcUrl);
    config.setMaximumPoolSize(50);

    try (Limiter budget = RedisLimiter.connect(redisUrl, "orders-db", 200);
        HikariDataSource pool = ConnectionBudget.pool(config, budget)) {
      try (Connection connection = pool.getConnection()) {
        connection.createStatement().execute("SELECT 1");
      }
    }
    // end example

    db.awaitBackends(0);
  }

  @Test
  void builderStartsAPool() throws Exception {
    Limiter budget = LocalLimiter.of(1);
    HikariConfig config = db.config("orders", 1);

    // example: abort
    HikariDataSource pool = ConnectionBudget.builder(budget).abortOnLeaseLoss(true).pool(config);
    // end example

    db.borrow(db.closing(pool), 1);
    assertThat(budget.stats().inUse()).isEqualTo(1);
  }

  @Test
  void unpooledSourceTakesAUnit() throws Exception {
    Limiter budget = LocalLimiter.of(1);
    DataSource driverSource = db.driver("job");

    // example: unpooled
    DataSource source = ConnectionBudget.unpooled(driverSource, budget, Duration.ofSeconds(30));
    // end example

    db.borrow(source, 1);
    assertThat(budget.stats().inUse()).isEqualTo(1);
  }
}
