package io.clusterlimiter.redis;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.ServiceShares.Terms;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.local.internal.Status;
import io.clusterlimiter.redis.internal.lease.KeyLimits;
import io.clusterlimiter.redis.internal.lease.KeyWords;
import io.clusterlimiter.redis.internal.lease.Keys;
import io.clusterlimiter.redis.internal.lease.Lua;
import io.clusterlimiter.redis.internal.lease.Settings;
import io.clusterlimiter.redis.internal.link.Link;
import io.clusterlimiter.redis.internal.link.Script;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/** Runs the scripts that only look at a limiter. The head of each says what it replies. */
final class StatusReader {
  private static final Script STATUS = Script.of(Lua.STATUS);
  private static final Script BUSIEST = Script.of(Lua.BUSIEST);
  private static final String FIRST_AND_LAST_PAGE = "0";

  /** What members hold of one key and wait with, by their ids. */
  record Claims(OptionalInt ownLimit, Map<String, LimiterStatus.Key> byMember) {}

  private final Link link;
  private final Keys keys;
  private final Duration timeout;

  StatusReader(Link link, Keys keys, Duration timeout) {
    this.link = link;
    this.keys = keys;
    this.timeout = timeout;
  }

  /** Returns the status without its busiest keys, or empty if there is no such limiter. */
  Optional<Status> status() {
    List<Object> reply = run(STATUS);
    if (reply.isEmpty()) {
      return Optional.empty();
    }
    int perKey = count(reply.get(7));
    return Optional.of(
        new Status(
            keys.name(),
            count(reply.get(0)),
            count(reply.get(1)) != Settings.NO_OVERRIDE,
            Double.parseDouble((String) reply.get(2)),
            Duration.ofMillis((Long) reply.get(3)),
            members(reply.get(4)),
            members(reply.get(5)),
            count(reply.get(6)) != 0,
            perKey < 0 ? null : new Status.Keys(perKey, List.of())));
  }

  /** Looks at every key that is in use, a thousand in each call. */
  LimiterStatus withBusiestKeys(Status status) {
    Status.Keys known = status.keys();
    if (known == null) {
      return status;
    }
    Map<String, List<?>> used = new HashMap<>();
    List<Object> page;
    String cursor = FIRST_AND_LAST_PAGE;
    do {
      page = run(BUSIEST, "page", cursor);
      for (Object entry : (List<?>) page.get(1)) {
        used.put(KeyWords.decode((String) ((List<?>) entry).get(0)), (List<?>) entry);
      }
      cursor = (String) page.get(0);
    } while (!cursor.equals(FIRST_AND_LAST_PAGE));

    int perKey = known.perKey();
    Map<String, Integer> own = KeyLimits.parse((String) page.get(2));
    Map<String, LimiterStatus.Key> lines = new HashMap<>();
    own.forEach((key, limit) -> lines.put(key, new Status.KeyLine(key, 0, 0, limit, true)));
    used.forEach(
        (key, fields) ->
            lines.put(key, line(key, fields, own.getOrDefault(key, perKey), own.containsKey(key))));
    return status.with(new Status.Keys(perKey, List.copyOf(lines.values())));
  }

  Claims claims(String key) {
    List<Object> reply = run(BUSIEST, "one", KeyWords.encode(key));
    Map<String, LimiterStatus.Key> byMember = new HashMap<>();
    for (Object entry : (List<?>) reply.get(1)) {
      byMember.put((String) ((List<?>) entry).get(0), line(key, (List<?>) entry, 0, false));
    }
    int own = count(reply.get(0));
    return new Claims(own < 0 ? OptionalInt.empty() : OptionalInt.of(own), byMember);
  }

  private List<Object> run(Script script, String... arguments) {
    return Waits.retriedOnce(
        keys.name(), () -> link.run(script, keys.all(), age -> List.of(arguments), timeout));
  }

  private static LimiterStatus.Key line(String key, List<?> fields, int limit, boolean own) {
    return new Status.KeyLine(key, count(fields.get(1)), count(fields.get(2)), limit, own);
  }

  private static List<LimiterStatus.Member> members(Object entries) {
    List<LimiterStatus.Member> members = new ArrayList<>();
    for (Object entry : (List<?>) entries) {
      List<?> fields = (List<?>) entry;
      members.add(
          new Status.Member(
              (String) fields.get(0),
              new Identity((String) fields.get(1), (String) fields.get(2), (Long) fields.get(3)),
              count(fields.get(4)),
              count(fields.get(5)),
              count(fields.get(6)),
              Duration.ofMillis((Long) fields.get(7)),
              Duration.ofMillis((Long) fields.get(8)),
              terms((String) fields.get(9))));
    }
    return List.copyOf(members);
  }

  private static @Nullable Terms terms(String words) {
    if (words.isEmpty()) {
      return null;
    }
    int[] numbers = Arrays.stream(words.split(" ", -1)).mapToInt(Integer::parseInt).toArray();
    return new Terms(numbers[0], numbers[1], numbers[2]);
  }

  private static int count(Object number) {
    return (int) Math.min((Long) number, Integer.MAX_VALUE);
  }
}
