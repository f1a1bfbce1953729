package io.clusterlimiter.local.internal;

import static java.util.stream.Collectors.groupingBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.internal.ServiceShares.Terms;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Objects;
import java.util.OptionalInt;
import java.util.function.ToIntFunction;
import org.jspecify.annotations.Nullable;

/**
 * The status of either kind of limiter.
 *
 * @param hasOlderMember whether a member of release 0.1.0 has called within the last lease
 * @param keys null if no member has any
 */
public record Status(
    String name,
    int limit,
    boolean isOverridden,
    double drainRate,
    Duration graceRemaining,
    List<LimiterStatus.Member> members,
    List<LimiterStatus.Member> lapsed,
    boolean hasOlderMember,
    @Nullable Keys keys)
    implements LimiterStatus, PoolSupport.WithLapsed {

  public Status {
    members = largestFirst(members);
  }

  public Status(
      String name,
      int limit,
      boolean isOverridden,
      double drainRate,
      Duration graceRemaining,
      List<LimiterStatus.Member> members,
      List<LimiterStatus.Member> lapsed) {
    this(name, limit, isOverridden, drainRate, graceRemaining, members, lapsed, false, null);
  }

  public Status with(Keys some) {
    return new Status(
        name,
        limit,
        isOverridden,
        drainRate,
        graceRemaining,
        members,
        lapsed,
        hasOlderMember,
        some);
  }

  public Status with(List<LimiterStatus.Member> live, List<LimiterStatus.Member> gone) {
    return new Status(
        name, limit, isOverridden, drainRate, graceRemaining, live, gone, hasOlderMember, keys);
  }

  static List<LimiterStatus.Member> largestFirst(List<LimiterStatus.Member> members) {
    return members.stream()
        .sorted(
            Comparator.comparingInt(LimiterStatus.Member::units)
                .reversed()
                .thenComparing(LimiterStatus.Member::id))
        .toList();
  }

  @Override
  public int inUse() {
    return sum(members, LimiterStatus.Member::units);
  }

  @Override
  public int waiting() {
    return sum(members, LimiterStatus.Member::waiting);
  }

  @Override
  public Sharing sharing() {
    if (members.stream().allMatch(member -> termsOf(member) == null)) {
      return Sharing.BY_MEMBER;
    }
    return hasOlderMember ? Sharing.PARTLY_BY_SERVICE : Sharing.BY_SERVICE;
  }

  @Override
  public List<Service> services() {
    List<ServiceLine> lines =
        members.stream().collect(groupingBy(LimiterStatus.Member::service)).values().stream()
            .map(Status::lineOf)
            .sorted(
                Comparator.comparingInt(ServiceLine::units)
                    .reversed()
                    .thenComparing(ServiceLine::name))
            .toList();
    return List.copyOf(ServiceLine.divide(lines, limit, sharing() != Sharing.BY_MEMBER));
  }

  private static ServiceLine lineOf(List<LimiterStatus.Member> peers) {
    return new ServiceLine(
        peers.get(0).service(),
        peers.size(),
        sum(peers, LimiterStatus.Member::units),
        sum(peers, LimiterStatus.Member::waiting),
        peers.stream()
            .map(peer -> Objects.requireNonNullElse(termsOf(peer), Terms.DEFAULT))
            .reduce(Terms::smallest)
            .orElseThrow());
  }

  private static @Nullable Terms termsOf(LimiterStatus.Member member) {
    return member instanceof Member line ? line.terms() : null;
  }

  @Override
  public OptionalInt perKeyLimit() {
    return keys == null || keys.perKey() == 0 ? OptionalInt.empty() : OptionalInt.of(keys.perKey());
  }

  @Override
  public List<LimiterStatus.Key> busiestKeys() {
    return keys == null ? List.of() : keys.busiest();
  }

  static int sum(List<LimiterStatus.Member> members, ToIntFunction<LimiterStatus.Member> count) {
    return (int) Math.min(Integer.MAX_VALUE, members.stream().mapToLong(count::applyAsInt).sum());
  }

  @Override
  public String toString() {
    StringBuilder line = new StringBuilder(counts(this));
    if (!graceRemaining.isZero()) {
      line.append(", recovering for ").append(graceRemaining.toMillis()).append(" ms more");
    }
    if (sharing() != Sharing.BY_MEMBER) {
      line.append(boundsOfServices());
    }
    if (inUse() > 0) {
      line.append("; most held by ").append(members.get(0));
    }
    return line.toString();
  }

  static String counts(LimiterStatus status) {
    return String.format(
        "limit %s%s, in use %s, %s waiting",
        status.limit() == Limiter.UNLIMITED ? "unlimited" : status.limit(),
        status.isOverridden() ? " (overridden)" : "",
        status.inUse(),
        status.waiting());
  }

  /** Says why callers may wait although the limit is not reached. */
  private String boundsOfServices() {
    List<Service> services = services();
    StringBuilder text = new StringBuilder();
    for (Service service : services) {
      String shown = Checks.printable(service.name());
      if (service.units() >= service.ceiling()) {
        text.append("; ").append(shown).append(" is at its ceiling of ").append(service.ceiling());
      } else if (service.units() < service.reserve()) {
        int kept = service.reserve() - service.units();
        text.append("; ").append(kept).append(" more reserved for ").append(shown);
      }
    }
    if (services.stream().anyMatch(service -> service.reserve() < service.statedReserve())) {
      text.append("; the reserves add up to more than the limit, and have shrunk in proportion");
    }
    return text.toString();
  }

  /**
   * What is known of the keys. Of the lines that it is given, it keeps the ten busiest.
   *
   * @param perKey 0 if no live member has keys, and only their own limits are left
   */
  public record Keys(int perKey, List<LimiterStatus.Key> busiest) {
    private static final int MOST = 10;

    public Keys {
      busiest =
          busiest.stream()
              .sorted(
                  Comparator.comparingLong(
                          (LimiterStatus.Key line) -> -((long) line.units() + line.waiting()))
                      .thenComparing(LimiterStatus.Key::key))
              .limit(MOST)
              .toList();
    }
  }

  /** One key's line of the status. */
  public record KeyLine(String key, int units, int waiting, int limit, boolean isOverridden)
      implements LimiterStatus.Key {
    @Override
    public String toString() {
      return '"' + Checks.printable(key) + "\": " + units + " of " + limit;
    }
  }

  /**
   * One member's line of the status.
   *
   * @param terms what it states for its service, or null
   */
  @SuppressWarnings("SameNameButDifferent")
  public record Member(
      String id,
      Identity identity,
      int units,
      int waiting,
      int configuredLimit,
      Duration leaseRemaining,
      Duration oldestBorrow,
      @Nullable Terms terms)
      implements LimiterStatus.Member {
    @Override
    public String service() {
      return identity.service();
    }

    @Override
    public String host() {
      return identity.host();
    }

    @Override
    public long pid() {
      return identity.pid();
    }

    @Override
    public String toString() {
      return identity + ": " + units;
    }
  }
}
