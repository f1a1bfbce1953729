package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.resultOf;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ForkJoinPool;
import java.util.concurrent.Semaphore;

/** A member in a JVM of its own, which answers each line of its input with a line of output. */
final class MemberMain {
  private final Limiter limiter;
  private Permit permit;

  private MemberMain(Limiter limiter) {
    this.limiter = limiter;
  }

  static String[] arguments(String name, int limit, Duration lease) {
    return new String[] {RedisServer.shared().url(), name, String.valueOf(limit), lease.toString()};
  }

  public static void main(String[] args) throws Exception {
    MemberMain member =
        new MemberMain(
            RedisLimiter.builder(args[1], Integer.parseInt(args[2]))
                .url(args[0])
                .lease(Duration.parse(args[3]))
                .build());
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      System.out.println(member.obey(line));
    }
  }

  private Object obey(String command) throws InterruptedException {
    return switch (command) {
      case "acquire" -> {
        permit = limiter.acquire();
        yield "granted";
      }
      case "keep idle units" -> {
        limiter.acquire(10).close();
        yield "kept";
      }
      case "close" -> {
        permit.close();
        yield "closed";
      }
      case "try" -> tryAcquire();
      case "try, and say when waiting" -> {
        limiter.onDemand(() -> System.out.println("waiting"));
        yield tryAcquire();
      }
      case "valid?" -> permit.isValid();
      case "await revocation" -> resultOf(permit.revoked());
      case "wall clock" -> System.currentTimeMillis();
      case "block every pool" -> blockEveryPool();
      default -> throw new IllegalArgumentException(command);
    };
  }

  private String tryAcquire() {
    try {
      return limiter.tryRun(() -> {}) ? "granted" : "not granted";
    } catch (LimiterUnavailableException e) {
      return "not granted";
    }
  }

  /** Blocks the common pool, the JDK's timeout thread, and a callback of the limiter's own. */
  private String blockEveryPool() throws InterruptedException {
    int workers = ForkJoinPool.getCommonPoolParallelism();
    CountDownLatch blocked = new CountDownLatch(workers + 2);
    Runnable block =
        () -> {
          blocked.countDown();
          new Semaphore(0).acquireUninterruptibly();
        };
    CompletableFuture.delayedExecutor(1, MILLISECONDS, Runnable::run).execute(block);
    for (int i = 0; i < workers; i++) {
      ForkJoinPool.commonPool().execute(block);
    }
    limiter.onDemand(block);
    limiter.acquireAsync(limiter.limit()).cancel(false);
    blocked.await();
    return "blocked";
  }
}
