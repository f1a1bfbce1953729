package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.zaxxer.hikari.HikariConfig;
import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.sql.SQLTransientConnectionException;
import java.util.HashMap;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Pools under a budget that is shared by service, or by key. */
class DividedBudgetTest {
  @RegisterExtension final Database db = new Database();

  private RedisLimiter.Builder builder(int limit, String service) {
    return RedisLimiter.builder(db.role, limit).url(RedisServer.shared().url()).service(service);
  }

  private Limiter join(RedisLimiter.Builder builder) {
    return db.closing(builder.build());
  }

  private KeyedLimiter keyed(int limit, int perKey) {
    return db.closing(builder(limit, "exports").buildPerKey(perKey));
  }

  private Load load(String name, Limiter limiter) {
    return db.closing(new Load(db.pool(name, 12, limiter), 12));
  }

  private HikariDataSource impatient(String name, Limiter limiter) {
    HikariConfig config = db.config(name, 12);
    config.setConnectionTimeout(1_000);
    return db.pool(config, limiter);
  }

  private void awaitBackends(Map<String, Integer> expected) {
    eventually()
        .untilAsserted(
            () -> {
              Map<String, Integer> found = new HashMap<>();
              for (String name : expected.keySet()) {
                found.put(name, db.backends(name));
              }
              assertThat(found).isEqualTo(expected);
            });
  }

  @Test
  void poolsSettleOnTheirServicesWeightsAndThenOpenNothing() throws Exception {
    Witness witness = db.closing(new Witness(db));
    for (int i = 0; i < 3; i++) {
      Limiter member = join(builder(12, "reports"));
      db.closing(new Load(db.pool(witness.config("reports", 12), member), 12));
    }
    db.awaitBackends(12);

    Limiter checkout = join(builder(12, "checkout").shareWeight(3));
    Load busy = db.closing(new Load(db.pool(witness.config("checkout", 12), checkout), 12));

    awaitBackends(Map.of("checkout", 9, "reports", 3));
    busy.awaitMore(1_500);
    int opened = witness.opened();
    busy.awaitMore(1_500);
    assertThat(witness.opened()).isEqualTo(opened);
  }

  @Test
  void poolsMakeWayForAReserveThatComesLate() {
    load("reports", join(builder(8, "reports")));
    db.awaitBackends(8);

    join(builder(8, "checkout").reserve(3));

    db.awaitBackends(5);
  }

  @Test
  void poolsShrinkToACeilingThatComesLateAndShareIt() {
    load("old", join(builder(8, "reports")));
    db.awaitBackends(8);

    load("new", join(builder(8, "reports").ceiling(4)));

    awaitBackends(Map.of("old", 2, "new", 2));
  }

  @Test
  void timeoutNamesTheCeilingOrTheReserve() throws Exception {
    HikariDataSource checkout = impatient("checkout", join(builder(5, "checkout").reserve(2)));
    HikariDataSource reports = impatient("reports", join(builder(5, "reports").ceiling(1)));
    HikariDataSource mail = impatient("mail", join(builder(5, "mail")));

    db.borrow(reports, 1);
    assertThatThrownBy(reports::getConnection)
        .isInstanceOf(SQLTransientConnectionException.class)
        .hasMessageContaining("stopped at its service's ceiling", "reports is at its ceiling of 1");

    db.borrow(mail, 2);
    assertThatThrownBy(mail::getConnection)
        .hasMessageContaining("stopped at another service's reserve", "reserved for checkout");
    assertThat(db.borrow(checkout, 2)).hasSize(2);
  }

  @ParameterizedTest(name = "on Redis: {0}")
  @ValueSource(booleans = {false, true})
  void tenantsPoolsKeepToTheirKeysAndShareTheWhole(boolean onRedis) throws Exception {
    KeyedLimiter tenants = onRedis ? keyed(6, 4) : db.closing(LocalLimiter.perKey(6, 4));
    Load first = load("a", tenants.forKey("a"));
    db.awaitBackends(4);

    load("b", tenants.forKey("b"));
    awaitBackends(Map.of("a", 3, "b", 3));

    first.close();
    eventually().until(() -> db.backends("b") == 4);

    tenants.forKey("b").setLimit(1);
    eventually().until(() -> db.backends("b") == 1);
  }

  @Test
  void oneTenantsPoolsInTwoMembersShareItsKey() {
    load("first", keyed(20, 6).forKey("a"));
    db.awaitBackends(6);

    load("second", keyed(20, 6).forKey("a"));

    awaitBackends(Map.of("first", 3, "second", 3));
  }

  @Test
  void tenantsInTwoMembersShareTheWhole() {
    load("a", keyed(6, 6).forKey("a"));
    db.awaitBackends(6);

    load("b", keyed(6, 6).forKey("b"));

    awaitBackends(Map.of("a", 3, "b", 3));
  }

  @Test
  void quietTenantGivesItsIdleConnectionsToABusyOne() throws Exception {
    KeyedLimiter tenants = keyed(6, 6);
    db.burst(db.pool("quiet", 6, tenants.forKey("quiet")), 6);

    load("busy", tenants.forKey("busy"));

    awaitBackends(Map.of("quiet", 0, "busy", 6));
  }

  @Test
  void timeoutNamesTheKeysLimitOrTheWholes() throws Exception {
    KeyedLimiter tenants = keyed(3, 2);
    HikariDataSource first = impatient("a", tenants.forKey("a\n"));
    HikariDataSource second = impatient("b", tenants.forKey("b"));

    db.borrow(first, 2);
    assertThatThrownBy(first::getConnection)
        .hasMessageContaining("stopped at the key's limit")
        .hasMessageNotContaining("\n");

    db.borrow(second, 1);
    assertThatThrownBy(second::getConnection)
        .hasMessageNotContaining("key's limit")
        .hasMessageContaining("the whole: limit 3, in use 3");
  }
}
