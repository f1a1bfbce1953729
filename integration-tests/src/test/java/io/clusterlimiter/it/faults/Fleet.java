package io.clusterlimiter.it.faults;

import static io.clusterlimiter.it.faults.WorkerMain.LEASE;
import static io.clusterlimiter.it.faults.WorkerMain.LIMIT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.faults.WorkerMain.Pace;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisBinary;
import io.clusterlimiter.testkit.RedisProcess;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Random;

/** Worker JVMs that share one limiter, their Redis, and the witness. */
final class Fleet implements AutoCloseable {
  private static final String NAME = "fleet";
  private static final Duration PATIENCE = Duration.ofSeconds(60);

  final History history = new History();
  final Random random;
  final RedisBinary binary;
  private final List<Worker> workers = new ArrayList<>();
  private RedisProcess redis;
  private int hired;

  Fleet(RedisBinary binary, long seed) {
    this.binary = binary;
    random = new Random(seed);
    redis = RedisProcess.start(binary);
  }

  RedisProcess redis() {
    return redis;
  }

  /** Starts a worker on the fleet's limiter. */
  void hire() {
    hire(NAME);
  }

  void hire(String limiterName) {
    workers.add(new Worker(redis, limiterName, "worker-" + ++hired, random.nextLong(), history));
  }

  Worker anyWorker() {
    return workers.get(random.nextInt(workers.size()));
  }

  List<Worker> workers() {
    return List.copyOf(workers);
  }

  void kill(Worker worker) {
    worker.assertRunning();
    workers.remove(worker);
    worker.close();
  }

  /** Points every worker's address at another server. */
  void moveTo(RedisProcess successor) {
    redis = successor;
    workers.forEach(worker -> worker.network.retarget(successor));
  }

  void setPace(Pace pace) {
    workers.forEach(worker -> worker.jvm.send(pace.name()));
  }

  /** Lets a random time pass, between these multiples of the lease. */
  void runFor(double minLeases, double maxLeases) throws InterruptedException {
    Thread.sleep((long) (LEASE.toMillis() * random.nextDouble(minLeases, maxLeases)));
  }

  /** Waits until a permit is granted that was not granted yet. */
  void awaitGrant() {
    long now = System.nanoTime();
    await("a new grant")
        .atMost(PATIENCE)
        .pollInterval(Duration.ofMillis(20))
        .failFast(() -> workers.forEach(Worker::assertRunning))
        .until(() -> history.hasGrantAfter(now));
  }

  /** The limiter's keys, sorted, once it has any. */
  List<String> awaitKeys() {
    return await("a key")
        .atMost(PATIENCE)
        .pollDelay(Duration.ZERO)
        .until(() -> redis.list("KEYS", "*").stream().sorted().toList(), keys -> !keys.isEmpty());
  }

  /** With the workers alive but at rest, a newcomer gets the whole limit and not one unit more. */
  void assertWholeLimitCanBeAcquired() throws InterruptedException {
    setPace(Pace.REST);
    try (Limiter newcomer = RedisLimiter.connect(redis.url(), NAME, LIMIT)) {
      Optional<Permit> all = newcomer.tryAcquire(LIMIT, PATIENCE);
      assertThat(all).as(() -> "the whole limit, given " + newcomer.status()).isPresent();
      assertThat(newcomer.tryAcquire()).as("a unit above the limit").isEmpty();
      all.get().close();
    }
    workers.forEach(Worker::assertRunning);
  }

  @Override
  public void close() {
    workers.forEach(Worker::close);
    redis.close();
  }
}
