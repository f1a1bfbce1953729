package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static java.util.concurrent.TimeUnit.MINUTES;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.tuple;

import com.zaxxer.hikari.HikariConfig;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import java.sql.SQLTransientConnectionException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import javax.sql.DataSource;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Whole fleets on one budget, with PostgreSQL as the witness. */
class FleetTest {
  @RegisterExtension final Database db = new Database();

  private Limiter member(String service, int limit) {
    String url = RedisServer.shared().url();
    return db.closing(RedisLimiter.builder(db.role, limit).url(url).service(service).build());
  }

  /** An instance of a service, with a pool of 20 that is always in demand. */
  private record Instance(String name, AutoCloseable pool, Load load) {}

  private List<Instance> startInstances(Witness witness, String service, int count, int limit) {
    List<Instance> instances = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      String name = service + i;
      var pool = db.pool(witness.config(name, 20), member(name, limit));
      instances.add(
          new Instance(name, pool, db.closing(new Load(pool, 20, "SELECT pg_sleep(0.05)"))));
    }
    return instances;
  }

  private void awaitEachHolding(List<Instance> instances, int connections) {
    eventually()
        .pollInterval(Duration.ofMillis(100))
        .untilAsserted(
            () -> {
              for (Instance instance : instances) {
                assertThat(db.backends(instance.name)).as(instance.name).isEqualTo(connections);
              }
            });
  }

  @Test
  void tenPoolsOfTwentyStayWithinFortyAndAllAreServed() {
    Witness witness = db.closing(new Witness(db));

    List<Instance> instances = startInstances(witness, "service", 10, 40);

    awaitEachHolding(instances, 4);
    instances.forEach(instance -> instance.load.awaitMore(5));
    assertThat(witness.peak()).isEqualTo(40);
  }

  @Test
  void budgetHoldsThroughADeployThatDoublesTheInstances() throws Exception {
    Witness witness = db.closing(new Witness(db));
    List<Instance> old = startInstances(witness, "old", 3, 18);
    awaitEachHolding(old, 6);

    List<Instance> fresh = startInstances(witness, "new", 3, 18);

    awaitEachHolding(fresh, 3);
    for (Instance instance : old) {
      instance.load.close();
      instance.pool.close();
    }
    awaitEachHolding(fresh, 6);
    assertThat(witness.peak()).isEqualTo(18);
  }

  @Test
  void borrowerAndOperatorBothSeeWhoHoldsAnExhaustedBudget() throws Exception {
    db.borrow(db.pool("reports", 3, member("reports", 4)), 3);
    db.borrow(db.pool("billing", 1, member("billing", 4)), 1);
    HikariConfig config = db.config("checkout", 4);
    config.setConnectionTimeout(500);
    DataSource checkout = db.pool(config, member("checkout", 4));

    // Redis gets little time to say who holds the budget, which a loaded machine can miss.
    eventually()
        .untilAsserted(
            () ->
                assertThatThrownBy(checkout::getConnection)
                    .isInstanceOf(SQLTransientConnectionException.class)
                    .hasMessageContaining("is full (limit 4, in use 4")
                    .hasMessageContaining("most held by reports"));
    RedisLimiterAdmin admin = db.closing(RedisLimiterAdmin.connect(RedisServer.shared().url()));
    assertThat(admin.status(db.role).orElseThrow().members())
        .extracting(LimiterStatus.Member::service, LimiterStatus.Member::units)
        .containsExactly(tuple("reports", 3), tuple("billing", 1), tuple("checkout", 0));
  }

  @Test
  @Timeout(value = 6, unit = MINUTES)
  void sixJvmsWithPoolsOfTwentyShareTwentyFairlyAndNoQueryFails() throws Exception {
    Witness witness = db.closing(new Witness(db));
    List<Jvm> jvms = IntStream.range(0, 6).mapToObj(i -> new Jvm("jvm" + i, witness)).toList();
    for (Jvm jvm : jvms) {
      assertThat(jvm.answer()).isEqualTo("ready");
    }

    jvms.forEach(jvm -> jvm.process.send("SELECT pg_sleep(0.01)"));
    eventually()
        .atMost(Duration.ofSeconds(90))
        .pollInterval(Duration.ofMillis(200))
        .until(() -> LongStream.of(completed(jvms)).sum() >= 8_000);
    long[] completed = completed(jvms);

    jvms.forEach(jvm -> jvm.process.closeInput());
    for (Jvm jvm : jvms) {
      assertThat(jvm.process.awaitExit(Duration.ofSeconds(60))).as("exit code").isZero();
      jvm.listener.join();
    }
    long equalShare = LongStream.of(completed).sum() / jvms.size();
    assertThat(LongStream.of(completed)).allMatch(queries -> queries >= equalShare / 2);
    assertThat(witness.peak()).isEqualTo(20);
  }

  private static long[] completed(List<Jvm> jvms) throws InterruptedException {
    jvms.forEach(jvm -> jvm.process.send("count"));
    long[] completed = new long[jvms.size()];
    for (int i = 0; i < completed.length; i++) {
      completed[i] = Long.parseLong(jvms.get(i).answer().substring("completed ".length()));
    }
    return completed;
  }

  private final class Jvm {
    final ChildJvm process;
    final Thread listener;
    private final BlockingQueue<String> answers = new LinkedBlockingQueue<>();

    Jvm(String name, Witness witness) {
      process = db.closing(Service.start(db, name, 20, Duration.ofSeconds(10)));
      listener =
          process.onLine(
              line -> {
                witness.hear(line);
                if (line.equals("ready") || line.startsWith("completed ")) {
                  answers.add(line);
                }
              });
    }

    /** Six JVMs can take minutes to start on a crowded machine, so this waits while one lives. */
    String answer() throws InterruptedException {
      String answer;
      while ((answer = answers.poll(1, SECONDS)) == null) {
        assertThat(process.isAlive()).as(process + " is alive").isTrue();
      }
      return answer;
    }
  }
}
