package io.clusterlimiter.internal;

import java.util.Map;

/**
 * The services' terms, for pools that go by the database's list.
 *
 * @param byMark each service under what its members' marks say of it; empty unless the limiter is
 *     shared by service
 */
public record ServiceShares(Map<Integer, Terms> byMark) {
  public static final ServiceShares NONE = new ServiceShares(Map.of());

  /** Of the 24 bits that a mark has of a member's id, the first so many name its service. */
  public static final int SERVICE_BITS = 10;

  public static final int MEMBER_BITS = 24 - SERVICE_BITS;

  /** What one service may count on. */
  public record Terms(int weight, int reserve, int ceiling) {
    /** Those of a service that states nothing. */
    public static final Terms DEFAULT = new Terms(1, 0, Integer.MAX_VALUE);

    /** Returns the reserve in force, where all that are stated add up to so many. */
    public int reserveWithin(int limit, long stated) {
      // In floating point, as the script reckons it.
      return stated <= limit ? reserve : (int) ((double) reserve * limit / (double) stated);
    }

    public Terms smallest(Terms other) {
      return new Terms(
          Math.min(weight, other.weight),
          Math.min(reserve, other.reserve),
          Math.min(ceiling, other.ceiling));
    }

    public Terms plus(Terms other) {
      return new Terms(
          sum(weight, other.weight), sum(reserve, other.reserve), sum(ceiling, other.ceiling));
    }

    private static int sum(int a, int b) {
      return (int) Math.min(Integer.MAX_VALUE, (long) a + b);
    }
  }
}
