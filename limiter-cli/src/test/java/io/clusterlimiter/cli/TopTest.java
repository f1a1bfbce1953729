package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class TopTest {
  private static final RedisServer REDIS = RedisServer.shared();

  private final String prefix = UUID.randomUUID() + ":";
  private final StringWriter screen = new StringWriter();
  private final PrintWriter out = new PrintWriter(screen);
  private CompletableFuture<Integer> top;

  private Limiter member(String service) {
    return RedisLimiter.builder("orders-db", 4)
        .url(REDIS.url())
        .keyPrefix(prefix)
        .service(service)
        .build();
  }

  private void startTop(String url) {
    List<String> arguments = List.of("top", "--interval=100ms", "--key-prefix", prefix);
    Invocation invocation =
        new Invocation(arguments, Map.of("REDIS_URL", url), out, () -> Terminal.PLAIN);
    top =
        CompletableFuture.supplyAsync(
            () -> Main.execute(invocation, out), r -> new Thread(r).start());
  }

  private void awaitFrameWith(String pattern) {
    screen.getBuffer().setLength(0);
    await()
        .atMost(Duration.ofSeconds(60))
        .untilAsserted(() -> assertThat(screen.toString()).containsPattern(pattern));
  }

  @AfterEach
  void topEndsWhenItsReaderGoes() {
    out.close();
    assertThat(top).succeedsWithin(Duration.ofSeconds(60)).isEqualTo(0);
  }

  @Test
  void showsABarPerMemberAndWhatHappened() throws Exception {
    startTop(REDIS.url());
    awaitFrameWith("No limiters yet");

    try (Limiter checkout = member("checkout")) {
      checkout.acquire(3);
      awaitFrameWith("#{15}\\.{5} +3 +0 +\\d+\\.\\d s  checkout");

      try (Limiter reports = member("reports")) {
        awaitFrameWith("reports \\(.*\\) joined");
        reports.setLimit(3);
        awaitFrameWith("limit 4 -> 3");
      }
      awaitFrameWith("reports \\(.*\\) left");
      awaitFrameWith("history \\S{3,}");
      assertThat(screen.toString()).doesNotContain("\033");
    }
  }

  @Test
  void marksTheViewAsStaleDuringAnOutageAndGoesOn() {
    try (Limiter checkout = member("checkout");
        TcpProxy proxy = TcpProxy.to(REDIS)) {
      startTop(proxy.url());
      awaitFrameWith("limit 4");

      proxy.refuse();
      awaitFrameWith("STALE: .*\n\norders-db  limit 4");
      checkout.setLimit(7);
      proxy.restore();
      awaitFrameWith("limit 4 -> 7");
    }
  }
}
