package io.clusterlimiter.jdbc.internal.policy;

/**
 * What one service may count on.
 *
 * @param reserve as it is in force, so that all reserves fit the limit
 */
public record Claim(int weight, int reserve, int ceiling) {
  /** That of a service that states nothing. */
  static final Claim DEFAULT = new Claim(1, 0, Integer.MAX_VALUE);
}
