package io.clusterlimiter.redis.internal.lease;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.clusterlimiter.internal.ServiceShares;
import io.clusterlimiter.internal.ServiceShares.Terms;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The words of the news on services and keys. Only a limiter that has either sends them.
 *
 * @param perKey the limit of a key that has none of its own, or 0 if no member has keys
 * @param keyStamp when the keys' own limits last changed, or 0
 * @param services empty unless the limiter is shared by service
 */
public record Division(int perKey, long keyStamp, List<Standing> services) {
  static final int WORDS = 3;
  static final Division NONE = new Division(0, 0, List.of());

  private static final int TAG_DIGITS = 12;

  /**
   * How one service stands; {@code division.lua} writes it.
   *
   * @param scarce whether its members' idle units must go back at once
   * @param rival what its members are to take the poorest waiter to hold, or -1 if none waits
   * @param rivalId that waiter, if it is of this service
   * @param asked the units that are asked of it
   * @param room the further units that it could be granted
   */
  record Standing(
      String tag,
      Terms terms,
      int members,
      boolean scarce,
      long rival,
      String rivalId,
      int asked,
      int used,
      int room) {
    static Standing parse(String text) {
      String[] parts = text.split(",", -1);
      return new Standing(
          parts[0],
          new Terms(number(parts[1]), number(parts[2]), number(parts[3])),
          number(parts[4]),
          number(parts[5]) != 0,
          Long.parseLong(parts[6]),
          parts[7],
          number(parts[8]),
          number(parts[9]),
          number(parts[10]));
    }

    private static int number(String digits) {
      return Integer.parseInt(digits);
    }
  }

  static Division parse(long perKey, long keyStamp, String services) {
    return new Division(
        (int) perKey,
        keyStamp,
        services.equals("-")
            ? List.of()
            : Arrays.stream(services.split(";", -1)).map(Standing::parse).toList());
  }

  @Nullable Standing find(String tag) {
    for (Standing standing : services) {
      if (standing.tag().equals(tag)) {
        return standing;
      }
    }
    return null;
  }

  /** Returns the word by which the script knows a service: the start of its name's SHA-1. */
  static String tagOf(String service) {
    try {
      byte[] digest = MessageDigest.getInstance("SHA-1").digest(service.getBytes(UTF_8));
      return HexFormat.of().formatHex(digest, 0, TAG_DIGITS / 2);
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("Every JDK has SHA-1", e);
    }
  }

  /** Returns what a database's marks say of the service. */
  static int markOf(String tag) {
    return (int) (Long.parseLong(tag, 16) >>> (4 * TAG_DIGITS - ServiceShares.SERVICE_BITS));
  }
}
