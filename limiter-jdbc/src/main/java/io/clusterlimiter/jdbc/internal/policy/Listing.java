package io.clusterlimiter.jdbc.internal.policy;

import java.util.Collection;
import java.util.Map;
import java.util.TreeMap;

/**
 * The database's list: how many marked connections each holder has. A holder is one pool of one
 * member.
 */
public record Listing(Map<Integer, Integer> byHolder) {
  /** Counts the marks, given the holder of each. */
  public static Listing of(Collection<Integer> marks) {
    Map<Integer, Integer> counts = new TreeMap<>();
    marks.forEach(holder -> counts.merge(holder, 1, Integer::sum));
    return new Listing(counts);
  }

  /** Returns the holder that has 24 bits of the member and 8 of the pool's number. */
  public static int holder(int member, int pool) {
    return member << 8 | (pool & 0xff);
  }

  /** Returns what the holder says of its service: the first 10 of the member's bits. */
  static int service(int holder) {
    return holder >>> 22;
  }

  public int total() {
    return byHolder.values().stream().mapToInt(Integer::intValue).sum();
  }

  public Map<Integer, Integer> byMember() {
    Map<Integer, Integer> counts = new TreeMap<>();
    byHolder.forEach((holder, count) -> counts.merge(holder >>> 8, count, Integer::sum));
    return counts;
  }
}
