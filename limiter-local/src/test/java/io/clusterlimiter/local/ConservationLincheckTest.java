package io.clusterlimiter.local;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.jetbrains.lincheck.datastructures.IntGen;
import org.jetbrains.lincheck.datastructures.Operation;
import org.jetbrains.lincheck.datastructures.Param;
import org.jetbrains.lincheck.datastructures.Validate;
import org.junit.jupiter.api.Test;

/**
 * Lincheck interleaves the steps that are not atomic: grants on their way to a caller who cancels,
 * and revocations of permits that are being taken, shrunk or closed. Then the books must balance.
 */
public class ConservationLincheckTest {
  private final Queue<Runnable> callbacks = new ConcurrentLinkedQueue<>();
  private final Limiter limiter = Lincheck.limiter(3, callbacks::add);

  // The run starts with a holder and a waiter, which all threads may act on.
  private final Permit holder = limiter.tryAcquire(2).orElseThrow();
  private final Queue<Permit> others = new ConcurrentLinkedQueue<>();
  private final Queue<CompletionStage<Revocation>> watches = new ConcurrentLinkedQueue<>();
  private final CompletableFuture<Permit> waiter = limiter.acquireAsync(2);
  private volatile boolean holderClosed;
  private volatile boolean limiterClosed;

  @Test
  void noUnitIsLostOrMadeAndNoRevocationGoesUntold() {
    Lincheck.check(
        getClass(),
        getClass(),
        "closeHolder > runCallbacks | cancelWaiter >",
        "cancelWaiter > tryAcquire | closeLimiter >",
        "cancelWaiter > closeHolder | closeLimiter >",
        "cancelWaiter > closeHolder | shrinkHolder >",
        "cancelWaiter > shrinkHolder | drainTo 0 >",
        "> watchHolder | drainTo 1 >");
  }

  @Operation
  public void tryAcquire() {
    unlessClosed(() -> limiter.tryAcquire().ifPresent(others::add));
  }

  @Operation
  public void closeHolder() {
    holder.close();
    holderClosed = true;
  }

  @Operation(runOnce = true)
  public void shrinkHolder() {
    holder.shrink(1);
  }

  @Operation
  public void watchHolder() {
    watches.add(holder.revoked());
  }

  @Operation
  public void cancelWaiter() {
    waiter.cancel(false);
  }

  @Operation
  public void runCallbacks() {
    for (Runnable callback; (callback = callbacks.poll()) != null; ) {
      callback.run();
    }
  }

  @Operation
  public void drainTo(@Param(gen = IntGen.class, conf = "0:2") int limit) {
    unlessClosed(() -> limiter.setDrainRate(Double.MAX_VALUE));
    unlessClosed(() -> limiter.setLimit(limit));
  }

  @Operation
  public void closeLimiter() {
    limiter.close();
    limiterClosed = true;
  }

  @Validate
  public void booksBalance() {
    runCallbacks();
    List<Permit> open = new ArrayList<>(others);
    if (!holderClosed) {
      open.add(holder);
      for (CompletionStage<Revocation> watch : watches) {
        require(watch.toCompletableFuture().isDone() != holder.isValid(), "told iff revoked");
      }
    }
    if (waiter.isDone() && !waiter.isCompletedExceptionally()) {
      open.add(waiter.join());
    }
    int units = 0;
    for (Permit permit : open) {
      units += permit.weight();
      require(permit.revoked().toCompletableFuture().isDone() != permit.isValid(), "told late");
      require(!(limiterClosed && permit.isValid()), "a closed limiter has no valid permit");
    }
    LimiterStats stats = limiter.stats();
    require(stats.inUse() == units, "in use is the weight of the open permits");
    require(stats.waiting() == (waiter.isDone() ? 0 : 1), "only an open future waits");
    require(waiter.isDone() || (!limiterClosed && units + 2 > stats.limit()), "no needless wait");
  }

  private static void require(boolean holds, String rule) {
    if (!holds) {
      throw new IllegalStateException("Broken: " + rule);
    }
  }

  private static void unlessClosed(Runnable call) {
    try {
      call.run();
    } catch (IllegalStateException e) {
      require(e.getMessage().contains("closed"), e.getMessage());
    }
  }
}
