package io.clusterlimiter.benchmarks;

import io.clusterlimiter.local.LocalLimiter;
import io.github.resilience4j.bulkhead.Bulkhead;
import io.github.resilience4j.bulkhead.BulkheadConfig;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.Param;
import org.openjdk.jmh.annotations.Setup;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.infra.Blackhole;

/**
 * An acquire and a release within one JVM. Each method returns its permit, or else the compiler
 * could spare an allocation that real callers pay for.
 */
@State(org.openjdk.jmh.annotations.Scope.Benchmark)
@SuppressWarnings("NullAway.Init") // JMH sets the parameter and calls setUp.
public class OneJvmBenchmark {
  @Param({"OURS", "IDEAL", "UNFAIR", "RESILIENCE4J"})
  public Contender contender;

  private Member roomy;
  private Member scarce;

  @Setup
  public void setUp() {
    roomy = create(1000);
    scarce = create(2);
  }

  @Benchmark
  public Object roomy() throws Exception {
    AutoCloseable permit = roomy.acquire();
    permit.close();
    return permit;
  }

  @Benchmark
  public Object saturated() throws Exception {
    AutoCloseable permit = scarce.acquire();
    try (permit) {
      Blackhole.consumeCPU(500);
    }
    return permit;
  }

  private Member create(int limit) {
    return switch (contender) {
      case OURS -> LocalLimiter.of(limit)::acquire;
      case IDEAL -> Member.of(new Semaphore(limit, true));
      case UNFAIR -> Member.of(new Semaphore(limit, false));
      case RESILIENCE4J -> bulkhead(limit);
      case REDISSON, CURATOR -> throw new IllegalArgumentException(contender + " needs a server");
    };
  }

  private static Member bulkhead(int limit) {
    // By default a full bulkhead refuses. The others wait, so this one does too.
    BulkheadConfig config =
        BulkheadConfig.custom()
            .maxConcurrentCalls(limit)
            .maxWaitDuration(Duration.ofMinutes(1))
            .build();
    Bulkhead bulkhead = Bulkhead.of("benchmark", config);
    AutoCloseable release = bulkhead::onComplete;
    return () -> {
      bulkhead.acquirePermission();
      return release;
    };
  }
}
