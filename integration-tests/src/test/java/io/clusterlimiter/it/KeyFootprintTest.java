package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisProcess;
import io.clusterlimiter.testkit.Slow;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Keys that have been used leave nothing behind. {@code -Dkeys.count} sets how many there are. */
@Slow
class KeyFootprintTest {
  private static final int KEYS = Integer.getInteger("keys.count", 100_000);
  private static final int BATCH = 2_000;

  /** Far less than a word for each key. */
  private static final long NOISE = 300_000;

  @AutoClose private final RedisProcess redis = RedisProcess.start();

  @ParameterizedTest(name = "on Redis: {0}")
  @ValueSource(booleans = {false, true})
  @Timeout(600)
  void heapThreadsAndRedisAreBackWhereTheyWere(boolean onRedis) {
    List<String> options = List.of("-XX:+UseSerialGC", "-XX:MarkSweepAlwaysCompactCount=1");
    try (ChildJvm child = ChildJvm.start(options, User.class, onRedis ? redis.url() : "")) {
      use(child, 5 * BATCH);
      eventually(() -> assertThat(storedKeys()).isZero());
      measure(child); // The first collection leaves what is waiting to be cleaned.
      Footprint before = measure(child);

      use(child, KEYS);

      eventually(() -> assertThat(storedKeys()).isZero());
      eventually(
          () -> {
            Footprint after = measure(child);
            assertThat(after.heap).isLessThan(before.heap + NOISE);
            assertThat(after.threads).isLessThanOrEqualTo(before.threads);
            assertThat(after.redis).isLessThan(before.redis + NOISE);
          });
      System.out.printf("Before %d keys: %s; after: %s%n", KEYS, before, measure(child));
    }
  }

  private record Footprint(long heap, long threads, long redis) {}

  private long storedKeys() {
    return redis.list("HKEYS", "cluster-limiter:{keys}:state").stream()
        .filter(field -> field.startsWith("k:"))
        .count();
  }

  private static void use(ChildJvm child, int keys) {
    for (int used = 0; used < keys; used += BATCH) {
      child.send("use");
      assertThat(child.readLine()).isEqualTo("ok");
    }
  }

  private Footprint measure(ChildJvm child) {
    child.send("measure");
    String info = String.valueOf(redis.command("INFO", "memory"));
    String used =
        Pattern.compile("used_memory:(\\d+)")
            .matcher(info)
            .results()
            .findFirst()
            .orElseThrow()
            .group(1);
    return new Footprint(
        Long.parseLong(child.readLine()), Long.parseLong(child.readLine()), Long.parseLong(used));
  }

  static final class User {
    public static void main(String[] args) throws Exception {
      BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
      try (KeyedLimiter limiter =
          args[0].isEmpty()
              ? LocalLimiter.perKey(BATCH, 5)
              : RedisLimiter.builder("keys", BATCH).url(args[0]).buildPerKey(5)) {
        int next = 0;
        for (String line = input.readLine(); line != null; line = input.readLine()) {
          if (line.equals("use")) {
            useEach(limiter, next, next + BATCH);
            next += BATCH;
            System.out.println("ok");
          } else {
            ManagementFactory.getMemoryMXBean().gc();
            System.out.println(ManagementFactory.getMemoryMXBean().getHeapMemoryUsage().getUsed());
            System.out.println(Thread.getAllStackTraces().size());
          }
        }
      }
    }

    private static void useEach(KeyedLimiter limiter, int from, int to) {
      IntStream.range(from, to)
          .mapToObj(i -> limiter.forKey("tenant-" + i).acquireAsync(1))
          .toList()
          .stream()
          .map(CompletableFuture::join)
          .forEach(Permit::close);
    }
  }
}
