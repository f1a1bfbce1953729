package io.clusterlimiter.local;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.internal.Checks;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Environment;
import io.clusterlimiter.local.internal.Keyed;

/**
 * Creates limiters that cap work within this JVM. While nobody waits, acquiring and releasing take
 * no lock.
 *
 * <pre>{@code
 * Limiter limiter = LocalLimiter.of(10);
 * }</pre>
 */
public final class LocalLimiter {
  private LocalLimiter() {}

  /**
   * Returns a limiter named {@code local}.
   *
   * @throws IllegalArgumentException if the limit is not positive
   */
  public static Limiter of(int limit) {
    return builder("local", limit).build();
  }

  /**
   * Returns a limiter named {@code local} that allows so many units in all, and so many for each
   * key.
   *
   * @throws IllegalArgumentException if either limit is not positive
   */
  public static KeyedLimiter perKey(int limit, int perKeyLimit) {
    return builder("local", limit).buildPerKey(perKeyLimit);
  }

  /**
   * Returns a builder. The name shows in errors and metrics; two local limiters never share a cap,
   * whatever their names.
   *
   * @throws IllegalArgumentException if the limit is not positive, or the name is blank, longer
   *     than 200 characters or holds a control character
   */
  public static Builder builder(String name, int limit) {
    return new Builder(name, limit);
  }

  /** The settings of a local limiter. Each setter rejects a bad value at once. */
  public static final class Builder {
    private final String name;
    private final int limit;
    private int maxWaiters = Engine.DEFAULT_MAX_WAITERS;

    private Builder(String name, int limit) {
      this.name = Checks.label("name", name);
      this.limit = Checks.atLeast(1, "limit", limit);
    }

    /** Sets how many callers may wait at once. The default is 1,000,000. */
    public Builder maxWaiters(int maxWaiters) {
      this.maxWaiters = Checks.atLeast(1, "maxWaiters", maxWaiters);
      return this;
    }

    /** Returns a new limiter. */
    public Limiter build() {
      return new InProcessLimiter(new Engine(name, limit, maxWaiters, Environment.system()));
    }

    /**
     * Returns a new limiter that also allows at most so many units for each key.
     *
     * @throws IllegalArgumentException if that is not positive
     */
    public KeyedLimiter buildPerKey(int perKeyLimit) {
      Checks.atLeast(1, "perKeyLimit", perKeyLimit);
      Engine engine = new Engine(name, limit, maxWaiters, Environment.system());
      InProcessKeys keys = new InProcessKeys(engine, perKeyLimit);
      InProcessLimiter whole = new InProcessLimiter(engine, keys);
      return new Keyed(whole, keys, whole);
    }
  }
}
