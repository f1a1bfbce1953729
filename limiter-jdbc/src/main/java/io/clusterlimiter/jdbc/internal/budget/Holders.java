package io.clusterlimiter.jdbc.internal.budget;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.internal.ServiceShares;
import io.clusterlimiter.jdbc.internal.policy.Claim;
import io.clusterlimiter.jdbc.internal.policy.Listing;
import io.clusterlimiter.jdbc.internal.policy.Roster;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.Map;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Matches the members that Redis knows with the holders that the database lists. */
final class Holders {
  private static final int DIGITS = 6;
  private static final int MOST_NAMED = 3;

  private Holders() {}

  /** Returns what a member's marks say of it: the last six hex digits of its id. */
  static int markOf(String id) {
    String last = id.substring(Math.max(0, id.length() - DIGITS));
    return last.chars().allMatch(HexFormat::isHexDigit) ? HexFormat.fromHexDigits(last) : 0;
  }

  static Map<Integer, Claim> claims(ServiceShares shares, int limit) {
    if (shares.byMark().isEmpty()) {
      return Map.of();
    }
    long stated = shares.byMark().values().stream().mapToLong(ServiceShares.Terms::reserve).sum();
    Map<Integer, Claim> claims = new HashMap<>();
    shares
        .byMark()
        .forEach(
            (mark, terms) ->
                claims.put(
                    mark,
                    new Claim(
                        terms.weight(), terms.reserveWithin(limit, stated), terms.ceiling())));
    return claims;
  }

  static Roster roster(LimiterStatus status) {
    Map<Integer, Integer> units = new HashMap<>();
    status.members().forEach(m -> units.merge(markOf(m.id()), m.units(), Integer::sum));
    return new Roster(status.limit(), status.drainRate() > 0, units);
  }

  /**
   * Describes the listed members that have no lease, the largest first. Empty if there are none.
   */
  static String strangers(@Nullable Listing listing, LimiterStatus status) {
    Map<Integer, Integer> strangers =
        new HashMap<>(listing == null ? Map.of() : listing.byMember());
    strangers.keySet().removeAll(roster(status).units().keySet());
    if (strangers.isEmpty()) {
      return "";
    }
    return strangers.entrySet().stream()
        .sorted(Map.Entry.<Integer, Integer>comparingByValue().reversed())
        .limit(MOST_NAMED)
        .map(stranger -> stranger.getValue() + " of " + describe(stranger.getKey(), status))
        .collect(
            Collectors.joining(
                "; ",
                "the database still counts connections, ",
                strangers.size() > MOST_NAMED ? "; and others" : ""));
  }

  private static String describe(int mark, LimiterStatus status) {
    String member = "member %06x".formatted(mark);
    return PoolSupport.lapsed(status).stream()
        .filter(lapsed -> markOf(lapsed.id()) == mark)
        .findFirst()
        .map(
            m ->
                "%s (%s, pid %d, %s), whose lease has ended"
                    .formatted(m.service(), m.host(), m.pid(), member))
        .orElse(member + ", which has no lease in this Redis");
  }
}
