package io.clusterlimiter;

/**
 * A cap on the whole, and a smaller one for each key, such as a tenant.
 *
 * <pre>{@code
 * KeyedLimiter exports = LocalLimiter.perKey(100, 5);
 * try (Permit permit = exports.forKey(tenant).acquire()) {
 *   export();
 * }
 * }</pre>
 *
 * <p>A permit counts against its key and against the whole. A caller that waits for its key holds
 * nothing of the whole, and delays no other key. A key that has no holder, no waiter and no limit
 * of its own costs nothing.
 *
 * <p>At most 100,000 keys can be in use at once in one object. Past that, a caller with a further
 * key gets a {@link QueueFullException}.
 *
 * <p>Only this library implements the interface, and later releases may add methods.
 */
public interface KeyedLimiter extends AutoCloseable {
  /**
   * Returns a new view for the key. Views are cheap, and need not be kept or closed. On a view:
   *
   * <ul>
   *   <li>{@link Limiter#limit()}, {@link Limiter#setLimit} and {@link Limiter#clearLimit()} are
   *       about the key's limit. At most 10,000 keys can have one of their own.
   *   <li>{@link Limiter#status()} and {@link Limiter#stats()} count the key's units and waiters.
   *   <li>{@link Limiter#setDrainRate} sets the rate of the whole. Nobody is revoked for a key's
   *       limit.
   *   <li>{@link Limiter#close()} ends only the waits and permits of that view.
   * </ul>
   *
   * @param key any string of up to 256 characters
   * @throws NullPointerException if the key is null
   * @throws IllegalArgumentException if the key is longer
   * @throws IllegalStateException if this limiter is closed
   */
  Limiter forKey(String key);

  /**
   * Returns the whole, for its limit, status and meters. Its permits count against no key, and
   * closing it closes this limiter.
   */
  Limiter whole();

  /** Does what {@link Limiter#close()} does, for all keys. */
  @Override
  void close();
}
