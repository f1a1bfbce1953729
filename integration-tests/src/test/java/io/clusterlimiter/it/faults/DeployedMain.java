package io.clusterlimiter.it.faults;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.it.faults.History.Span;
import io.clusterlimiter.redis.RedisLimiter;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.BooleanSupplier;

/**
 * One instance of a service that is being deployed. It runs on every release, so it may use only
 * what the first one offers. Its arguments are a URL and its own name.
 *
 * <p>It prints where its library is from. At its first line of input it prints its clock, joins,
 * and reports when each permit was valid; at the second it stops working; at the end of its input
 * it leaves. A lost permit or any exception ends it.
 */
final class DeployedMain {
  static final String LIMITER = "deploy";
  static final int LIMIT = 10;

  /** The weight of the one permit that an instance keeps for as long as it works. */
  static final int KEPT = 2;

  /** All that two instances do not keep: to get this much, one needs every unit of the other's. */
  static final int HEAVIEST = LIMIT - 2 * KEPT;

  private static final Duration LEASE = Duration.ofSeconds(6);

  private final Limiter limiter;
  private final String name;
  private volatile boolean working = true;

  private DeployedMain(Limiter limiter, String name) {
    this.limiter = limiter;
    this.name = name;
  }

  public static void main(String[] args) throws Exception {
    System.out.println(RedisLimiter.class.getProtectionDomain().getCodeSource().getLocation());
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    input.readLine();
    System.out.println(System.nanoTime());
    try (Limiter limiter = RedisLimiter.builder(LIMITER, LIMIT).url(args[0]).lease(LEASE).build()) {
      DeployedMain instance = new DeployedMain(limiter, args[1]);
      Permit kept = limiter.acquire(KEPT);
      List<Thread> threads =
          List.of(
              spawn(() -> instance.hold(kept, "kept", () -> instance.working)),
              spawn(() -> instance.churn("a")),
              spawn(() -> instance.churn("b")));
      input.readLine();
      instance.working = false;
      for (Thread thread : threads) {
        thread.join();
      }
      input.readLine();
    }
  }

  private interface Work {
    void run() throws InterruptedException;
  }

  private static Thread spawn(Work work) {
    Thread thread =
        new Thread(
            () -> {
              try {
                work.run();
              } catch (InterruptedException | RuntimeException e) {
                e.printStackTrace();
                Runtime.getRuntime().halt(1);
              }
            });
    thread.start();
    return thread;
  }

  private void churn(String thread) throws InterruptedException {
    for (int i = 0; working; i++) {
      Permit permit = limiter.acquire(1 + i % HEAVIEST);
      long end = System.nanoTime() + ThreadLocalRandom.current().nextLong(30_000_000);
      hold(permit, thread + i, () -> System.nanoTime() < end);
    }
  }

  private void hold(Permit permit, String id, BooleanSupplier needed) throws InterruptedException {
    long from = System.nanoTime();
    try (permit) {
      do {
        Thread.sleep(10);
        long now = System.nanoTime();
        if (!permit.isValid()) {
          throw new IllegalStateException(name + " lost the permit " + id);
        }
        System.out.println(new Span(name + "#" + id, permit.weight(), from, now).toLine());
      } while (needed.getAsBoolean());
    }
  }
}
