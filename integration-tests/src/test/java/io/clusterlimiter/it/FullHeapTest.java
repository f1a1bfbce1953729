package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import io.clusterlimiter.toolkit.BoundedExecutor;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A JVM whose heap is really full for a while. */
class FullHeapTest {
  @AutoClose private final TcpProxy proxy = TcpProxy.to(RedisServer.shared());
  private final String name = "heap-" + UUID.randomUUID();

  @Test
  void permitsWaitersAndTimersOutlastIt() throws Exception {
    try (Limiter other =
            RedisLimiter.builder(name, 2)
                .url(RedisServer.shared().url())
                .lease(Spike.LEASE)
                .build();
        ChildJvm child = ChildJvm.start(List.of("-Xmx24m"), Spike.class, proxy.url(), name)) {
      Permit wanted = other.tryAcquire(PATIENCE).orElseThrow();
      child.send("go");
      assertThat(child.readLine()).isEqualTo("full");

      wanted.close(); // The push of its grant finds no memory.
      eventually(() -> assertThat(other.status().inUse()).isEqualTo(2));
      child.send("go");

      assertThat(child.readLine()).isEqualTo("the shared waiter is valid: true");
      assertThat(child.readLine()).isEqualTo("the local waiter is valid: true");
      assertThat(child.readLine()).isEqualTo("the task ended with TimeoutException");
      assertThat(child.readLine()).isEqualTo("the held permit is valid: true");
      assertThat(other.tryAcquire()).as("a permit beyond the cap").isEmpty();
      eventually(() -> assertThat(proxy.openConnections()).isOne());
      child.send("go");
      other.tryAcquire(2, PATIENCE).orElseThrow().close();
    }
  }

  /** A class that fails to initialise is lost for good, so none may be left until trouble comes. */
  @Test
  void outageInitialisesNoClassOfOursOrOfTheClient(@TempDir Path directory) throws Exception {
    Caps.skipRollCall(proxy.url(), name); // The scripts are cached, so the child meets no error.
    Path log = directory.resolve("classes");
    List<String> logging = List.of("-Xlog:class+init=info:file=" + log);
    try (ChildJvm child = ChildJvm.start(logging, Outage.class, proxy.url(), name)) {
      assertThat(child.readLine()).isEqualTo("built");
      proxy.refuse();
      assertThat(child.readLine()).isEqualTo("revoked");
      proxy.restore();
      assertThat(child.awaitExit(PATIENCE)).isZero();
    }

    List<String> late =
        Files.readAllLines(log).stream()
            .filter(line -> line.contains("Initializing '") && !line.contains("(no method)"))
            .map(line -> line.split("'")[1])
            .dropWhile(type -> !type.endsWith("$Built"))
            .filter(type -> type.matches("io/(clusterlimiter|lettuce|github)/.*|java/lang/Math.*"))
            .filter(type -> !type.contains("$$Lambda"))
            .toList();
    assertThat(late).singleElement().asString().endsWith("$Built");
  }

  static final class Spike {
    /** So long that a starved machine cannot cost the permit. */
    static final Duration LEASE = Duration.ofSeconds(30);

    private static Object[] ballast;

    public static void main(String[] args) throws Exception {
      Limiter shared = RedisLimiter.builder(args[1], 2).url(args[0]).lease(LEASE).build();
      awaitGo();
      Permit held = shared.acquire();
      CompletableFuture<Permit> sharedWaiter = shared.acquireAsync(1);
      shared.status(); // Redis has heard of the waiter by now.
      Limiter local = LocalLimiter.of(1);
      Permit localHeld = local.acquire();
      CompletableFuture<Permit> localWaiter = local.acquireAsync(1);
      Limiter paused = LocalLimiter.of(1);
      paused.setLimit(0);
      byte[] full = "full\n".getBytes("UTF-8");
      System.out.write(full, 0, 0);
      fill(0);
      Future<?> task =
          BoundedExecutor.of(paused, Runnable::run).submitWithin(Duration.ofSeconds(1), () -> {});

      fill(1 << 16);
      localHeld.close();
      System.out.write(full, 0, full.length);
      long end = System.nanoTime() + 1_500_000_000;
      while (System.in.available() == 0 || System.nanoTime() - end < 0) {
        fill(1);
      }
      ballast = null;
      awaitGo();

      Permit granted = sharedWaiter.get(PATIENCE.toSeconds(), SECONDS);
      System.out.println("the shared waiter is valid: " + granted.isValid());
      System.out.println("the local waiter is valid: " + localWaiter.join().isValid());
      try {
        task.get();
      } catch (ExecutionException e) {
        System.out.println("the task ended with " + e.getCause().getClass().getSimpleName());
      }
      System.out.println("the held permit is valid: " + held.isValid());
      awaitGo();
      held.close();
      granted.close();
      awaitGo();
    }

    private static void awaitGo() throws Exception {
      System.in.readNBytes("go\n".length());
      System.in.available(); // Linked now, while there is memory.
      System.nanoTime();
    }

    private static void fill(int largest) {
      for (int size = largest; size > 0; size /= 16) {
        try {
          while (true) {
            Object[] next = new Object[size];
            next[0] = ballast;
            ballast = next;
          }
        } catch (OutOfMemoryError full) {
          continue;
        }
      }
    }
  }

  static final class Outage {
    public static void main(String[] args) throws Exception {
      try (Limiter limiter =
          RedisLimiter.builder(args[1], 1).url(args[0]).lease(Duration.ofSeconds(2)).build()) {
        Built.mark();
        try (Permit permit = limiter.acquire()) {
          System.out.println("built");
          permit.revoked().toCompletableFuture().join();
          try {
            limiter.tryAcquire();
          } catch (LimiterUnavailableException expected) {
            limiter.stats();
          }
          System.out.println("revoked");
        }
        limiter.acquire().close();
      }
    }
  }

  /** Its line in the log of classes parts those that came before from those that came after. */
  private static final class Built {
    private static final Object MARK = new Object();

    static Object mark() {
      return MARK;
    }
  }
}
