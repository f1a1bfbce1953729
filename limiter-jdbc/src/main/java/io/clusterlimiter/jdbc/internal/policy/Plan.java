package io.clusterlimiter.jdbc.internal.policy;

/**
 * What one pool is to do until the next decision.
 *
 * @param ask the units to wait for in the limiter's queue
 * @param hold the most units to keep in hand for connects that have not begun
 * @param helpers the most connects to have under way on threads other than the pool's own
 * @param knock whether to begin one connect with no unit, for the database's count to judge
 * @param read whether to read the database's list
 * @param close the idle connections to close now
 * @param owes whether to close the next connection that comes back
 */
public record Plan(
    int ask, int hold, int helpers, boolean knock, boolean read, int close, boolean owes) {
  static final Plan NOTHING = new Plan(0, 0, 0, false, false, 0, false);

  Plan withoutAsking() {
    return new Plan(0, hold, helpers, knock, read, close, owes);
  }
}
