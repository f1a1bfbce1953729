package io.clusterlimiter.demo;

import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.demo.Timeline.Kind;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import io.clusterlimiter.testkit.RedisProcess;
import java.sql.SQLException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Queue;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;

/** The scenes. Each does one thing to the services, and watches PostgreSQL for what must follow. */
final class Story {
  static final int MAX_CONNECTIONS = 30;
  static final int BUDGET = 20;

  /** Shorter than the default of 10 s, to keep the story short. */
  static final Duration LEASE = Duration.ofSeconds(4);

  private static final int LOWERED = 10;
  private static final int RAISED = 25;
  private static final Duration PATIENCE = Duration.ofSeconds(60);
  private static final Duration LINGER = Duration.ofSeconds(2);

  private final Fleet fleet;
  private final Witness witness;
  private final Ledger ledger;
  private final Screen screen;
  private final RedisLimiterAdmin admin;
  private final String name;
  private Census census = new Census(0, Map.of());

  Story(
      Fleet fleet,
      Witness witness,
      Ledger ledger,
      Screen screen,
      RedisLimiterAdmin admin,
      String name) {
    this.fleet = fleet;
    this.witness = witness;
    this.ledger = ledger;
    this.screen = screen;
    this.admin = admin;
    this.name = name;
  }

  /** Tells it all. The outage of Redis needs one that is the demo's own. */
  void tell(Optional<RedisProcess> ownRedis) throws InterruptedException {
    try {
      tellScenes(ownRedis);
    } catch (SQLException | RuntimeException e) {
      ledger.brokeOff(e);
    }
  }

  private void tellScenes(Optional<RedisProcess> ownRedis)
      throws SQLException, InterruptedException {
    withoutBudget();
    underBudget();
    scaleOut();
    kill();
    if (ownRedis.isPresent()) {
      outage(ownRedis.get());
      restart(ownRedis.get());
    } else {
      screen.say("-- Skipped: the outage of Redis, because this Redis is yours.");
    }
    lower();
    raise();
  }

  private void withoutBudget() throws SQLException, InterruptedException {
    begin("No budget", Scene.NO_LIMIT, "four services, each with a pool of " + Service.POOL_SIZE);
    Stream.of("checkout", "search", "billing", "reports")
        .forEach(service -> fleet.start(service, "without budget"));
    await("a service had connected", () -> census.total() > 0);
    mark(Kind.STEP, "no budget", Scene.NO_LIMIT);
    Queue<String> refusals = ledger.scene().refusals;
    if (await("PostgreSQL refused a connection", () -> !refusals.isEmpty())) {
      screen.say("   PostgreSQL says: " + refusals.peek());
      mark(Kind.FAULT, "\"too many clients\"", Scene.NO_LIMIT);
    }
    watch(LINGER.multipliedBy(2));
    fleet.order("stop");
    await("the pools had closed", () -> fleet.allStopped() && census.total() == 0);
  }

  private void underBudget() throws SQLException, InterruptedException {
    begin("Budget", BUDGET, "the same services and pools share " + BUDGET + " connections");
    mark(Kind.STEP, "new pools share a budget of " + BUDGET, BUDGET);
    fleet.order("under budget");
    awaitFairShares(BUDGET);
  }

  private void scaleOut() throws SQLException, InterruptedException {
    begin("Scale-out", BUDGET, "two more services start");
    mark(Kind.STEP, "two more JVMs", BUDGET);
    Stream.of("checkout-2", "search-2").forEach(service -> fleet.start(service, "under budget"));
    awaitFairShares(BUDGET);
  }

  private void kill() throws SQLException, InterruptedException {
    begin(
        "SIGKILL",
        BUDGET,
        "billing dies; its share returns within a lease, " + LEASE.toSeconds() + " s");
    mark(Kind.FAULT, "billing killed", BUDGET);
    fleet.kill("billing");
    await("its connections had gone", () -> census.of("billing") == 0);
    awaitFairShares(BUDGET);
  }

  private void outage(RedisProcess redis) throws SQLException, InterruptedException {
    begin("Redis down", BUDGET, "for over two leases; pools go by PostgreSQL's own count");
    mark(Kind.OUTAGE, "Redis down", BUDGET);
    redis.kill();
    watch(LEASE.multipliedBy(2));
    screen.say("   Every lease has ended. A new service starts, through the one unit left free.");
    mark(Kind.STEP, "one more JVM", BUDGET);
    fleet.start("billing-2", "under budget");
    awaitFairShares(BUDGET - 1);
  }

  private void restart(RedisProcess redis) throws SQLException, InterruptedException {
    begin("Redis back", BUDGET, "it has lost everything, and learns what each pool has");
    redis.startEmpty();
    mark(Kind.RECOVERY, "Redis back, empty", BUDGET);
    await("Redis knew every service again, and granted again", this::isRecovered);
    awaitFairShares(BUDGET);
  }

  private void lower() throws SQLException, InterruptedException {
    // Holders keep their permits, so the old limit is the one to judge by until they have shrunk.
    screen.say("-- Limit lowered: pools shrink to " + LOWERED + " in all, as their queries end.");
    mark(Kind.STEP, "limit " + LOWERED, LOWERED);
    admin.setLimit(name, LOWERED);
    await("the pools had shrunk", () -> census.total() <= LOWERED);
    ledger.begin("Limit lowered", LOWERED);
    awaitFairShares(LOWERED);
  }

  private void raise() throws SQLException, InterruptedException {
    begin("Limit raised", RAISED, "pools grow until they share " + RAISED);
    mark(Kind.STEP, "limit " + RAISED, RAISED);
    admin.setLimit(name, RAISED);
    awaitFairShares(RAISED);
  }

  private boolean isRecovered() {
    try {
      return admin
          .status(name)
          .filter(status -> status.graceRemaining().isZero())
          .filter(status -> status.members().size() == living().size())
          .isPresent();
    } catch (LimiterUnavailableException stillReconnecting) {
      return false;
    }
  }

  private void awaitFairShares(int limit) throws SQLException, InterruptedException {
    List<String> living = living();
    await(
        limit + " were in use, and each service had half an equal share or more",
        () ->
            census.total() >= limit
                && living.stream().allMatch(each -> 2 * census.of(each) * living.size() >= limit));
    watch(LINGER);
  }

  /** Returns those that should live, so that one that dies by itself is missed. */
  private List<String> living() {
    return fleet.names().stream().filter(each -> !fleet.wasKilled(each)).toList();
  }

  private void begin(String title, int limit, String detail) {
    ledger.begin(title, limit);
    screen.say("-- " + title + ": " + detail + ".");
  }

  private void mark(Kind kind, String label, int limit) {
    ledger.timeline.add(new Timeline.Event(System.nanoTime(), kind, label, limit));
  }

  private boolean await(String expectation, BooleanSupplier met)
      throws SQLException, InterruptedException {
    boolean inTime = watchUntil(met, PATIENCE);
    if (!inTime) {
      ledger.miss(expectation);
    }
    return inTime;
  }

  private void watch(Duration time) throws SQLException, InterruptedException {
    watchUntil(() -> false, time);
  }

  private boolean watchUntil(BooleanSupplier met, Duration longest)
      throws SQLException, InterruptedException {
    long start = System.nanoTime();
    while (System.nanoTime() - start < longest.toNanos()) {
      census = witness.count();
      ledger.record(census);
      screen.show(ledger.scene(), census, fleet.names(), fleet::isAlive);
      if (met.getAsBoolean()) {
        return true;
      }
      Thread.sleep(20);
    }
    return false;
  }
}
