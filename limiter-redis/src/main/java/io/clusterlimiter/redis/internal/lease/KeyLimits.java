package io.clusterlimiter.redis.internal.lease;

import java.util.HashMap;
import java.util.Map;
import java.util.function.Consumer;

/**
 * The keys that have a limit of their own. Every keyed member keeps all of them, so that it can
 * bring them back to a Redis that has forgotten. Not thread-safe.
 */
public final class KeyLimits {
  private final Map<String, Integer> byKey = new HashMap<>();
  private long stamp;

  /**
   * The list as of {@code stamp}.
   *
   * @param since 0 if {@code byKey} is all of it; or else the stamp of the list from which it
   *     differs by those entries, where -1 removes one
   */
  public record Update(long stamp, long since, Map<String, Integer> byKey) {}

  /** Reads the list as the script stores it. */
  public static Map<String, Integer> parse(String text) {
    Map<String, Integer> byKey = new HashMap<>();
    String[] words = text.split(" ", -1);
    for (int i = 1; i + 1 < words.length; i += 2) {
      byKey.put(KeyWords.decode(words[i]), Integer.valueOf(words[i + 1]));
    }
    return byKey;
  }

  String text() {
    StringBuilder text = new StringBuilder();
    byKey.forEach(
        (key, limit) -> text.append(' ').append(KeyWords.encode(key)).append(' ').append(limit));
    return text.toString();
  }

  /** Returns when the list last changed, or 0. */
  long stamp() {
    return stamp;
  }

  /** Returns the key's own limit, or -1. */
  int of(String key) {
    return byKey.getOrDefault(key, Settings.NO_OVERRIDE);
  }

  /** Applies the update if it is newer and fits, and names each key just before it changes. */
  void apply(Update update, Consumer<String> changing) {
    if (update.stamp <= stamp || (update.since != 0 && update.since != stamp)) {
      return;
    }
    Map<String, Integer> entries = new HashMap<>(update.byKey);
    if (update.since == 0) {
      byKey.keySet().forEach(key -> entries.putIfAbsent(key, Settings.NO_OVERRIDE));
    }
    entries.forEach(
        (key, limit) -> {
          if (limit != of(key)) {
            changing.accept(key);
            byKey.compute(key, (k, before) -> limit == Settings.NO_OVERRIDE ? null : limit);
          }
        });
    stamp = update.stamp;
  }
}
