package io.clusterlimiter.it.faults;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.RedisPair;
import java.util.function.Function;

/** A way for Redis to forget. */
enum DataLoss {
  RESTART_EMPTY(scene -> () -> scene.redis().startEmpty()),
  OLD_SNAPSHOT(
      scene -> {
        scene.redis().save();
        return () -> scene.redis().startFromSnapshot();
      }),
  STALE_REPLICA(
      scene -> {
        RedisPair pair = RedisPair.of(scene.redis(), scene.startSpare());
        scene.onClose(pair::close);
        pair.replication().blackHole();
        return () -> scene.moveTo(pair.failOver());
      }),
  FLUSH_ALL(scene -> () -> scene.redis().command("FLUSHALL")),
  STATE_KEY(scene -> deletion(scene, "state")),
  LEASES_KEY(scene -> deletion(scene, "leases")),
  LIMITS_KEY(scene -> deletion(scene, "limits")),
  QUEUE_KEY(scene -> deletion(scene, "queue")),
  POOREST_KEY(scene -> deletion(scene, "poorest"));

  private final Function<Scene, Runnable> preparation;

  DataLoss(Function<Scene, Runnable> preparation) {
    this.preparation = preparation;
  }

  /** Returns the loss itself. A snapshot or a replica will have only what is in Redis now. */
  Runnable prepare(Scene scene) {
    return preparation.apply(scene);
  }

  private static Runnable deletion(Scene scene, String suffix) {
    return () -> assertThat(scene.redis().command("DEL", scene.key(suffix))).isEqualTo(1L);
  }
}
