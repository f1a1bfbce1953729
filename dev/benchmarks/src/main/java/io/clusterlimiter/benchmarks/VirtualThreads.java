package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.MINUTES;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.IntSupplier;

/** Queues 100,000 virtual threads at once and then lets them through, in a JVM of its own. */
final class VirtualThreads {
  static final int COUNT = 100_000;
  static final int LIMIT = 1000;

  record Outcome(String limiter, int served, double seconds, int peak) {
    String toLine() {
      return limiter + " " + served + " " + seconds + " " + peak;
    }

    static Outcome parse(String line) {
      String[] fields = line.split(" ", -1);
      return new Outcome(
          fields[0],
          Integer.parseInt(fields[1]),
          Double.parseDouble(fields[2]),
          Integer.parseInt(fields[3]));
    }
  }

  private VirtualThreads() {}

  static List<Outcome> runOn(Path jdk, String url) throws IOException, InterruptedException {
    Process process =
        new ProcessBuilder(
                jdk.resolve("bin/java").toString(),
                "-Xms1g",
                "-Xmx1g",
                "-XX:+AlwaysPreTouch",
                "--enable-native-access=ALL-UNNAMED",
                "-cp",
                System.getProperty("java.class.path"),
                VirtualThreads.class.getName(),
                url)
            .redirectError(ProcessBuilder.Redirect.INHERIT)
            .start();
    try {
      if (!process.waitFor(3, MINUTES) || process.exitValue() != 0) {
        throw new IOException("the JVM of the virtual threads hung or failed");
      }
      return process.inputReader().lines().map(Outcome::parse).toList();
    } finally {
      process.destroyForcibly();
    }
  }

  public static void main(String[] args) throws Exception {
    Semaphore jdk = new Semaphore(LIMIT, true);
    try (Limiter local = LocalLimiter.of(LIMIT);
        Limiter redis = RedisLimiter.connect(args[0], "virtual-threads", LIMIT)) {
      // The smaller count warms up.
      for (int count : List.of(COUNT / 5, COUNT)) {
        List<Outcome> outcomes =
            List.of(
                serve(MemorySection.JDK, count, Member.of(jdk), jdk::getQueueLength),
                serve(MemorySection.LOCAL, count, local::acquire, () -> local.stats().waiting()),
                serve(MemorySection.REDIS, count, redis::acquire, () -> redis.stats().waiting()));
        if (count == COUNT) {
          outcomes.forEach(outcome -> System.out.println(outcome.toLine()));
        }
      }
    }
  }

  private static Outcome serve(String name, int count, Member member, IntSupplier waiting)
      throws Exception {
    List<AutoCloseable> blockers = new ArrayList<>();
    for (int i = 0; i < LIMIT; i++) {
      blockers.add(member.acquire());
    }
    // By reflection, since this compiles for Java 17.
    ExecutorService threads =
        (ExecutorService) Executors.class.getMethod("newVirtualThreadPerTaskExecutor").invoke(null);
    Witness witness = new Witness();
    AtomicInteger served = new AtomicInteger();
    for (int i = 0; i < count; i++) {
      threads.execute(() -> holdBriefly(member, witness, served));
    }
    long deadline = System.nanoTime() + MINUTES.toNanos(1);
    while (waiting.getAsInt() < count) {
      if (System.nanoTime() - deadline > 0) {
        throw new IllegalStateException(name + ": only " + waiting.getAsInt() + " came to wait");
      }
      Thread.sleep(20);
    }
    long start = System.nanoTime();
    for (AutoCloseable blocker : blockers) {
      blocker.close();
    }
    threads.shutdown();
    if (!threads.awaitTermination(1, MINUTES)) {
      throw new IllegalStateException(name + ": only " + served + " were served");
    }
    return new Outcome(name, served.get(), (System.nanoTime() - start) / 1e9, witness.peak());
  }

  private static void holdBriefly(Member member, Witness witness, AtomicInteger served) {
    try {
      AutoCloseable permit = member.acquire();
      try (permit) {
        witness.enter();
        Thread.sleep(2);
        witness.leave();
      }
      served.incrementAndGet();
    } catch (Exception e) {
      throw new IllegalStateException(e);
    }
  }
}
