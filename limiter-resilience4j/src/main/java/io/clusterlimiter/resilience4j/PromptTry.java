package io.clusterlimiter.resilience4j;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.NoPermitException;
import io.clusterlimiter.Permit;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * A try for one unit that a slow or silent Redis cannot hold up.
 *
 * <p>It cannot do without Redis altogether: a quiet member has no unit on hand, and would refuse
 * every first call. So it waits for an answer that comes in the usual time, and for no other.
 */
final class PromptTry {
  private static final System.Logger LOG = System.getLogger(LimiterBulkhead.class.getName());

  private static final long PATIENCE_MILLIS = 50;

  /** So that a pause of the JVM costs a caller one part of its patience, and not all. */
  private static final int PARTS = 5;

  private final Limiter limiter;

  /** The requests whose callers have left without an answer. Each ends within a second. */
  private final AtomicInteger overdue = new AtomicInteger();

  private final AtomicBoolean warned = new AtomicBoolean();

  PromptTry(Limiter limiter) {
    this.limiter = limiter;
  }

  /** Behaves as {@code tryAcquire(Duration.ZERO)}, except that a late answer counts as "no". */
  Optional<Permit> attempt() throws InterruptedException {
    if (Thread.interrupted()) {
      throw new InterruptedException();
    }
    CompletableFuture<Permit> request = limiter.acquireAsync(1, Duration.ZERO);
    if (!request.isDone() && overdue.get() > 0 && request.cancel(false)) {
      return Optional.empty();
    }
    try {
      return await(request);
    } catch (ExecutionException e) {
      if (e.getCause() instanceof NoPermitException) {
        return Optional.empty();
      }
      throw e.getCause() instanceof RuntimeException cause ? cause : new IllegalStateException(e);
    } catch (InterruptedException e) {
      request.cancel(false);
      var unused = request.thenAccept(Permit::close);
      throw e;
    }
  }

  private Optional<Permit> await(CompletableFuture<Permit> request)
      throws InterruptedException, ExecutionException {
    for (int part = 0; part < PARTS; part++) {
      try {
        return Optional.of(request.get(PATIENCE_MILLIS / PARTS, MILLISECONDS));
      } catch (TimeoutException e) {
        // On to the next part.
      }
    }
    // The request stands, so that a unit which comes late is on hand for the next call.
    overdue.incrementAndGet();
    var unused =
        request.whenComplete(
            (late, failure) -> {
              overdue.decrementAndGet();
              if (late != null) {
                late.close();
                warnOnce();
              }
            });
    return Optional.empty();
  }

  private void warnOnce() {
    if (!warned.getAndSet(true)) {
      LOG.log(
          Level.WARNING,
          limiter.name()
              + (": a call was rejected because its unit took over " + PATIENCE_MILLIS + " ms")
              + " to come. If Redis is always that slow, set a maxWaitDuration above zero.");
    }
  }
}
