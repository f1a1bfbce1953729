package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Threads and connections, counted in a JVM where nothing else runs. */
class FootprintTest {
  @AutoClose private final TcpProxy proxy = TcpProxy.to(RedisServer.shared());

  @Test
  void thousandLimitersCostWhatOneDoesAndCloseLeavesNothing() {
    try (ChildJvm child = ChildJvm.start(ManyLimiters.class, proxy.url())) {
      assertThat(ask(child, "1")).isEqualTo("ok");
      int connectionsOfOne = proxy.acceptedConnections();
      int threadsOfOne = threadsOf(child).size();
      assertThat(connectionsOfOne).isPositive();
      assertThat(threadsOfOne).isPositive();

      assertThat(ask(child, "999")).isEqualTo("ok");
      assertThat(proxy.acceptedConnections()).isEqualTo(connectionsOfOne);
      assertThat(threadsOf(child)).hasSizeLessThanOrEqualTo(threadsOfOne);

      assertThat(ask(child, "use callbacks and close")).isEqualTo("ok");
      eventually(() -> assertThat(proxy.openConnections()).isZero());
      eventually(() -> assertThat(threadsOf(child)).isEmpty());
    }
  }

  @Test
  void failedStartLeavesNothing() {
    proxy.refuse();
    try (ChildJvm child = ChildJvm.start(ManyLimiters.class, proxy.url())) {
      assertThat(ask(child, "1")).contains("LimiterUnavailableException");

      eventually(() -> assertThat(threadsOf(child)).isEmpty());
    }
  }

  @Test
  void jvmExitsByItselfWithALimiterAPermitAndAWaiterOpen() {
    try (ChildJvm child = ChildJvm.start(NeverCloses.class, proxy.url())) {
      assertThat(child.readLine()).isEqualTo("main returns");

      assertThat(child.awaitExit(PATIENCE)).isZero();
    }
  }

  private static List<String> threadsOf(ChildJvm child) {
    return Stream.of(ask(child, "threads").split(",")).filter(name -> !name.isEmpty()).toList();
  }

  private static String ask(ChildJvm child, String command) {
    child.send(command);
    return child.readLine();
  }

  /** Leaves a permit open that came by a callback, and a waiter behind it. */
  private static Permit useCallbacks(Limiter limiter) throws InterruptedException {
    limiter.onDemand(() -> {});
    Permit first = limiter.acquire();
    CompletableFuture<Permit> second = limiter.acquireAsync(1);
    limiter.acquireAsync(1);
    first.close();
    return second.join();
  }

  static final class NeverCloses {
    public static void main(String[] args) throws Exception {
      useCallbacks(RedisLimiter.connect(args[0], "never-closed", 1));
      useCallbacks(LocalLimiter.of(1));
      System.out.println("main returns");
    }
  }

  static final class ManyLimiters {
    private static final Queue<Limiter> LIMITERS = new ConcurrentLinkedQueue<>();

    public static void main(String[] args) throws Exception {
      Set<Thread> atStart = Thread.getAllStackTraces().keySet();
      BufferedReader input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String line = input.readLine(); line != null; line = input.readLine()) {
        System.out.println(
            switch (line) {
              case "threads" -> threadsBeyond(atStart);
              case "use callbacks and close" -> useCallbacksAndClose();
              default -> open(args[0], Integer.parseInt(line));
            });
      }
    }

    private static String threadsBeyond(Set<Thread> known) {
      return Thread.getAllStackTraces().keySet().stream()
          .filter(thread -> !known.contains(thread))
          .map(Thread::getName)
          .collect(Collectors.joining(","));
    }

    /** Opens them side by side, since each may have a roll call to wait out. */
    private static String open(String url, int count) throws InterruptedException {
      AtomicInteger left = new AtomicInteger(count);
      Callable<String> opener =
          () -> {
            while (left.getAndDecrement() > 0) {
              Limiter limiter = RedisLimiter.connect(url, "many-" + UUID.randomUUID(), 1);
              LIMITERS.add(limiter);
              limiter.acquire().close();
            }
            return "ok";
          };
      List<Caller<String>> callers =
          Stream.generate(() -> Caller.start(opener)).limit(Math.min(count, 250)).toList();
      String outcome = "ok";
      for (Caller<String> caller : callers) {
        caller.thread().join();
        if (caller.outcome().isCompletedExceptionally()) {
          outcome = caller.failure().toString();
        }
      }
      return outcome;
    }

    private static String useCallbacksAndClose() throws InterruptedException {
      try (Permit open = useCallbacks(LIMITERS.element())) {
        LIMITERS.forEach(Limiter::close);
      }
      return "ok";
    }
  }
}
