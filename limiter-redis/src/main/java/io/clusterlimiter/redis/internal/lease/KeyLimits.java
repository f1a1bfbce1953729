package io.clusterlimiter.redis.internal.lease;

import java.util.HashMap;
import java.util.Map;

/**
 * The keys that have a limit of their own. Every keyed member keeps all of them, so that it can
 * bring them back to a Redis that has forgotten.
 *
 * @param stamp when they last changed, or 0
 * @param text as the script stores them
 */
public record KeyLimits(long stamp, String text, Map<String, Integer> byKey) {
  static final KeyLimits NONE = parse(0, "");

  public static KeyLimits parse(long stamp, String text) {
    Map<String, Integer> byKey = new HashMap<>();
    String[] words = text.split(" ", -1);
    for (int i = 1; i + 1 < words.length; i += 2) {
      byKey.put(KeyWords.decode(words[i]), Integer.valueOf(words[i + 1]));
    }
    return new KeyLimits(stamp, text, byKey);
  }
}
