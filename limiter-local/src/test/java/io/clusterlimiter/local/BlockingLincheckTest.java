package io.clusterlimiter.local;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.util.concurrent.atomic.AtomicInteger;
import org.jetbrains.lincheck.datastructures.IntGen;
import org.jetbrains.lincheck.datastructures.Operation;
import org.jetbrains.lincheck.datastructures.Param;
import org.jetbrains.lincheck.datastructures.Validate;
import org.junit.jupiter.api.Test;

/** Lincheck interleaves threads that wait for each other, and reports any that hangs. */
public class BlockingLincheckTest {
  private static final int LIMIT = 2;

  private final Limiter limiter = Lincheck.limiter(LIMIT, Runnable::run);
  private final AtomicInteger running = new AtomicInteger();

  @Test
  void everyBlockedCallerIsServedWithinTheLimit() {
    Lincheck.check(getClass(), getClass(), "> work 2 | work 1 >", "> work 1 | work 2 | work 1 >");
  }

  /** Returns whether the work ran within the limit, as it always does for one caller at a time. */
  @Operation
  public boolean work(@Param(gen = IntGen.class, conf = "1:2") int weight)
      throws InterruptedException {
    try (Permit permit = limiter.acquire(weight)) {
      running.addAndGet(weight);
      return running.getAndAdd(-weight) <= LIMIT;
    }
  }

  @Validate
  public void everyUnitIsBack() {
    if (limiter.stats().inUse() != 0) {
      throw new IllegalStateException("After the work: " + limiter);
    }
  }
}
