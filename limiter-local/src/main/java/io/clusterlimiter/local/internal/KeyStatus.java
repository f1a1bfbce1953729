package io.clusterlimiter.local.internal;

import io.clusterlimiter.LimiterStatus;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;

/**
 * The status of one key's view.
 *
 * @param whole has that key as its only one
 * @param members each with its units and waiters of that key
 */
public record KeyStatus(Status whole, List<LimiterStatus.Member> members) implements LimiterStatus {
  public KeyStatus {
    members = Status.largestFirst(members);
  }

  /** Returns it with the whole's members that have a line of the key, given by their ids. */
  public static KeyStatus of(Status whole, Map<String, LimiterStatus.Key> lines) {
    List<LimiterStatus.Member> members = new ArrayList<>();
    for (LimiterStatus.Member member : whole.members()) {
      LimiterStatus.Key line = lines.get(member.id());
      if (line != null) {
        members.add(
            new Status.Member(
                member.id(),
                new Identity(member.service(), member.host(), member.pid()),
                line.units(),
                line.waiting(),
                whole.perKeyLimit().orElseThrow(),
                member.leaseRemaining(),
                Duration.ZERO,
                null));
      }
    }
    return new KeyStatus(whole, members);
  }

  private LimiterStatus.Key key() {
    return whole.busiestKeys().get(0);
  }

  @Override
  public String name() {
    return whole.name();
  }

  @Override
  public int limit() {
    return key().limit();
  }

  @Override
  public boolean isOverridden() {
    return key().isOverridden();
  }

  @Override
  public int inUse() {
    return Status.sum(members, Member::units);
  }

  @Override
  public int waiting() {
    return Status.sum(members, Member::waiting);
  }

  /** Nobody is revoked for a key's limit. */
  @Override
  public double drainRate() {
    return 0;
  }

  @Override
  public Duration graceRemaining() {
    return whole.graceRemaining();
  }

  @Override
  public Sharing sharing() {
    return whole.sharing();
  }

  @Override
  public List<Service> services() {
    return whole.services();
  }

  @Override
  public OptionalInt perKeyLimit() {
    return whole.perKeyLimit();
  }

  @Override
  public List<LimiterStatus.Key> busiestKeys() {
    return List.of(new Status.KeyLine(key().key(), inUse(), waiting(), limit(), isOverridden()));
  }

  @Override
  public String toString() {
    return String.format(
        "key \"%s\": %s; the whole: %s", Checks.printable(key().key()), Status.counts(this), whole);
  }
}
