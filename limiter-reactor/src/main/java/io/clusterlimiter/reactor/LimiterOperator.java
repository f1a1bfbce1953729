package io.clusterlimiter.reactor;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import reactor.core.CoreSubscriber;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Runs a {@link Mono} or a {@link Flux} under a permit.
 *
 * <pre>{@code
 * LimiterOperator reports = LimiterOperator.of(limiter).withMaxWait(Duration.ofSeconds(2));
 * Mono<Report> report = render(month).transform(reports::limit);
 * }</pre>
 *
 * <p>Each subscription waits for a permit of its own, without a thread, and only then subscribes to
 * the work. The permit goes back when the work completes, fails or is cancelled. Where {@link
 * Limiter#acquireAsync} fails, the subscriber gets that error and the work never starts.
 *
 * <p>The work starts on the subscriber's thread if a unit is on hand, and otherwise on one of the
 * limiter's callback threads. A revoked permit does not stop it. Nor does a cancel stop blocking
 * work on another scheduler, which then runs on without its permit: use {@link Limiter#call} inside
 * such work. An operator is immutable, and the limiter stays the caller's to close.
 */
public final class LimiterOperator {
  private final Limiter limiter;
  private final int weight;
  private final @Nullable Duration maxWait;

  private LimiterOperator(Limiter limiter, int weight, @Nullable Duration maxWait) {
    this.limiter = limiter;
    this.weight = weight;
    this.maxWait = maxWait;
  }

  /** Returns an operator that takes one unit, and waits for it as long as it takes. */
  public static LimiterOperator of(Limiter limiter) {
    return new LimiterOperator(Objects.requireNonNull(limiter, "limiter"), 1, null);
  }

  /**
   * Returns one like this in which each subscription holds {@code weight} units.
   *
   * @throws IllegalArgumentException if the weight is not positive
   */
  public LimiterOperator withWeight(int weight) {
    if (weight < 1) {
      throw new IllegalArgumentException("weight is " + weight + "; it must be at least 1");
    }
    return new LimiterOperator(limiter, weight, maxWait);
  }

  /**
   * Returns one like this that fails with {@link io.clusterlimiter.NoPermitException} if there is
   * no room within {@code maxWait}. Zero does not wait for room. Work that has begun is never cut.
   *
   * @throws IllegalArgumentException if the wait is negative
   */
  public LimiterOperator withMaxWait(Duration maxWait) {
    if (Objects.requireNonNull(maxWait, "maxWait").isNegative()) {
      throw new IllegalArgumentException("maxWait is " + maxWait + "; it must be zero or more");
    }
    return new LimiterOperator(limiter, weight, maxWait);
  }

  /** Returns {@code work} under a permit, which goes back just before its outcome is passed on. */
  public <T> Mono<T> limit(Mono<T> work) {
    // Where Reactor propagates thread-locals, this brings them to the thread that starts the work.
    Mono<T> source = Objects.requireNonNull(work, "work").contextWrite(Function.identity());
    return new Mono<>() {
      @Override
      public void subscribe(CoreSubscriber<? super T> subscriber) {
        new LimitedRun<T>(LimiterOperator.this::ask, source, subscriber).start();
      }
    };
  }

  /** Returns {@code work} under a permit, which is held for as long as it may have elements. */
  public <T> Flux<T> limit(Flux<T> work) {
    Flux<T> source = Objects.requireNonNull(work, "work").contextWrite(Function.identity());
    return new Flux<>() {
      @Override
      public void subscribe(CoreSubscriber<? super T> subscriber) {
        new LimitedRun<T>(LimiterOperator.this::ask, source, subscriber).start();
      }
    };
  }

  private CompletableFuture<Permit> ask() {
    return maxWait == null ? limiter.acquireAsync(weight) : limiter.acquireAsync(weight, maxWait);
  }
}
