package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.jdbc.internal.hikari.Internals;
import io.clusterlimiter.jdbc.internal.hikari.Probe;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.sql.Connection;
import java.time.Duration;
import java.util.Objects;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A borrower may wait an hour here, so a probe that waits as one does fails. */
@Timeout(60)
class ProbeTest {
  @RegisterExtension final Database db = new Database();

  private HikariConfig config(String application) {
    HikariConfig config = db.config(application, 4);
    config.setConnectionTimeout(Duration.ofHours(1).toMillis());
    return config;
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void probeThatGivesUpLeavesNoWaiterAndNoLoanBehind(boolean wrapped) throws Exception {
    Limiter limiter = LocalLimiter.of(1);
    HikariDataSource pool =
        wrapped
            ? db.closing(Internals.wrappedPool(config("orders"), limiter, false))
            : db.pool(config("orders"), limiter);

    try (Permit everything = limiter.acquire()) {
      assertThat(Probe.borrow(pool)).isNull();
      eventually().until(() -> limiter.stats().waiting() == 0);
    }

    eventually().until(() -> Probe.borrow(pool), Objects::nonNull).close();
    assertThat(pool.getHikariPoolMXBean().getActiveConnections()).isZero();
  }

  @Test
  void slowConnectIsWaitedForAndNotTakenForAFullBudget() throws Exception {
    HikariConfig config = config("orders");
    config.setConnectionInitSql("SELECT pg_sleep(1)");

    try (Connection connection = Probe.borrow(db.pool(config, LocalLimiter.of(2)))) {
      assertThat(connection).isNotNull();
    }
  }

  @Test
  void withoutRedisAFullBudgetIsStillToldFromADatabaseThatRefuses() throws Exception {
    TcpProxy redis = db.closing(TcpProxy.to(RedisServer.shared()));
    HikariDataSource busy =
        db.pool(config("busy"), db.closing(RedisLimiter.connect(redis.url(), db.role, 2)));
    Limiter limiter = db.closing(RedisLimiter.connect(redis.url(), db.role, 2));
    HikariDataSource starved = db.pool(config("starved"), limiter);
    db.borrow(busy, 2);
    redis.refuse();
    eventually().until(() -> !limiter.stats().isReachable());

    for (int i = 0; i < 3; i++) {
      assertThat(Probe.borrow(starved)).isNull();
    }

    db.execute("ALTER ROLE " + db.role + " NOLOGIN");
    assertThat(
            eventually().until(() -> catchThrowable(() -> Probe.borrow(starved)), Objects::nonNull))
        .hasMessageContaining("not permitted to log in");
  }
}
