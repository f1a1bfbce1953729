package io.clusterlimiter.it.faults;

import io.clusterlimiter.testkit.RedisPair;
import io.clusterlimiter.testkit.RedisProcess;
import java.time.Duration;
import java.util.List;

/** What can go wrong. Each fault has been lifted, where it can be, by the time it returns. */
enum Fault {
  KILL_JVM(
      (fleet, meanwhile) -> {
        fleet.kill(fleet.anyWorker());
        meanwhile.run();
        fleet.hire();
      }),
  FREEZE_JVM(
      (fleet, meanwhile) -> {
        Worker worker = fleet.anyWorker();
        worker.jvm.freeze();
        meanwhile.run();
        fleet.runFor(0.5, 2);
        worker.jvm.thaw();
      }),
  CUT_OFF_JVM(
      (fleet, meanwhile) -> {
        Worker worker = fleet.anyWorker();
        worker.network.blackHole();
        meanwhile.run();
        fleet.runFor(0.8, 2);
        worker.network.restore();
      }),
  HALF_OPEN_SOCKETS(
      (fleet, meanwhile) -> {
        fleet.anyWorker().network.strandConnections();
        meanwhile.run();
        fleet.runFor(0.2, 1);
      }),
  LOST_REPLIES(
      (fleet, meanwhile) -> {
        for (int i = 0; i < 5; i++) {
          fleet.workers().forEach(worker -> worker.network.dropNextReply("EVAL"));
          fleet.runFor(0.1, 0.3);
        }
        meanwhile.run();
      }),
  SLOW_NETWORK(
      (fleet, meanwhile) -> {
        Worker worker = fleet.anyWorker();
        worker.network.delay(Duration.ofMillis(fleet.random.nextInt(20, 400)));
        meanwhile.run();
        fleet.runFor(0.5, 2);
        worker.network.delay(Duration.ZERO);
      }),
  FREEZE_REDIS(
      fleet -> {
        fleet.redis().freeze();
        fleet.runFor(0.2, 1.5);
        fleet.redis().thaw();
      }),
  RESTART_EMPTY(
      fleet -> {
        fleet.redis().kill();
        fleet.runFor(0, 0.4);
        fleet.redis().startEmpty();
      }),
  RESTART_FROM_OLD_SNAPSHOT(
      fleet -> {
        fleet.redis().save();
        fleet.runFor(0.05, 1.5);
        fleet.redis().startFromSnapshot();
      }),
  FLUSH_ALL(fleet -> fleet.redis().command("FLUSHALL")),
  FLUSH_SCRIPTS(fleet -> fleet.redis().command("SCRIPT", "FLUSH")),
  DELETE_ONE_KEY(
      fleet -> {
        // Drawn first, so that a seed gives the same later faults however many keys there are.
        double draw = fleet.random.nextDouble();
        List<String> keys = fleet.awaitKeys();
        fleet.redis().command("DEL", keys.get((int) (draw * keys.size())));
      }),
  FAIL_OVER_TO_STALE_REPLICA(
      fleet -> {
        RedisPair pair = RedisPair.of(fleet.redis(), RedisProcess.start(fleet.binary));
        fleet.runFor(0.1, 0.5);
        pair.replication().blackHole();
        fleet.runFor(0.05, 1);
        fleet.moveTo(pair.failOver());
        pair.replication().close();
      });

  /** Something else that happens while a JVM's fault lasts. */
  interface Meanwhile {
    void run() throws InterruptedException;
  }

  private interface OnJvm {
    void strike(Fleet fleet, Meanwhile meanwhile) throws InterruptedException;
  }

  private interface OnRedis {
    void strike(Fleet fleet) throws InterruptedException;
  }

  private final OnJvm action;
  private final boolean hitsRedis;

  Fault(OnJvm action) {
    this.action = action;
    this.hitsRedis = false;
  }

  Fault(OnRedis action) {
    this.action = (fleet, meanwhile) -> action.strike(fleet);
    this.hitsRedis = true;
  }

  boolean hitsRedis() {
    return hitsRedis;
  }

  void strike(Fleet fleet, Meanwhile meanwhile) throws InterruptedException {
    action.strike(fleet, meanwhile);
  }
}
