package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.util.NoSuchElementException;
import java.util.function.Consumer;

/** What {@code set-limit} and {@code clear-limit} do when they are given a key. */
final class KeyLimitChange {
  private final Invocation invocation;
  private final String name;
  private final String key;

  KeyLimitChange(Invocation invocation, String name, String key) {
    // Otherwise the limit would go to a key that only looks like the one that was meant.
    if (!UTF_8.newEncoder().canEncode(key)) {
      throw new Failure(Exit.USAGE, "--key " + Text.key(key) + " is not UTF-8");
    }
    this.invocation = invocation;
    this.name = name;
    this.key = key;
  }

  void set(int limit) {
    LimiterStatus after = apply(admin -> admin.setKeyLimit(name, key, limit));
    String outcome = "limit " + Text.limit(limit) + " (override)";
    print(
        limit > after.limit()
            ? outcome + "; the limit of the whole is still " + after.limit()
            : outcome);
  }

  void clear() {
    LimiterStatus after = apply(admin -> admin.clearKeyLimit(name, key));
    print(
        after.perKeyLimit().isPresent()
            ? "limit " + Text.limit(after.perKeyLimit().getAsInt()) + " (configured)"
            : "no override");
  }

  private LimiterStatus apply(Consumer<RedisLimiterAdmin> change) {
    try (RedisLimiterAdmin admin = invocation.connect()) {
      try {
        change.accept(admin);
      } catch (NoSuchElementException absentOrUnkeyed) {
        invocation.find(admin, name);
        throw new Failure(
            Exit.UNKNOWN_LIMITER,
            name + ": no live member has keys; without --key, the limit of the whole is changed");
      } catch (IllegalStateException tooManyOverrides) {
        throw new Failure(Exit.FULL, String.valueOf(tooManyOverrides.getMessage()));
      }
      return invocation.find(admin, name);
    }
  }

  private void print(String outcome) {
    invocation.out().println(Text.escape(name) + ": key " + Text.key(key) + ": " + outcome);
  }
}
