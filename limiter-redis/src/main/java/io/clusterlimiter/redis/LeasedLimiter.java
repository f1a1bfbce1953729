package io.clusterlimiter.redis;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.EngineLimiter;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.local.internal.KeyStatus;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.local.internal.Keyed;
import io.clusterlimiter.local.internal.Status;
import io.clusterlimiter.redis.internal.lease.MemberConfig;
import io.clusterlimiter.redis.internal.lease.News;
import io.clusterlimiter.redis.internal.lease.Reply;
import io.clusterlimiter.redis.internal.lease.Request;
import io.clusterlimiter.redis.internal.lease.Settings;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.OptionalInt;

/** A limiter whose engine leases its units from Redis. */
final class LeasedLimiter extends EngineLimiter implements KeyTable.Owner {
  private final MemberConfig config;
  private final Identity identity;
  private final StoredLimiter stored;
  private final LinkPort port;

  LeasedLimiter(
      Engine engine, MemberConfig config, Identity identity, StoredLimiter stored, LinkPort port) {
    super(engine, port.member().pools());
    this.config = config;
    this.identity = identity;
    this.stored = stored;
    this.port = port;
  }

  KeyedLimiter keyed() {
    return new Keyed(this, Objects.requireNonNull(port.member().keys()), this);
  }

  @Override
  protected void override(OptionalInt limit) {
    configure(
        Request.setOverride(config, port.member().news(), limit.orElse(Settings.NO_OVERRIDE)));
  }

  @Override
  protected void drainAt(double perSecond) {
    configure(Request.setDrainRate(config, port.member().news(), perSecond));
  }

  @Override
  public void override(String key, OptionalInt limit) {
    configure(port.member().setKeyLimit(key, limit.orElse(Settings.NO_OVERRIDE)));
  }

  private void configure(Request change) {
    Reply outcome =
        stored
            .configure(change, StoredLimiter.PATIENT_TIMEOUT)
            .orElseThrow(
                () -> new LimiterUnavailableException(name() + ": Redis is not joined yet", null));
    port.member().onVisit(outcome);
  }

  @Override
  protected LimiterStatus snapshot() {
    return reader().withBusiestKeys(whole());
  }

  @Override
  public LimiterStatus snapshot(String key) {
    Status whole = whole();
    KeyTable table = Objects.requireNonNull(port.member().keys());
    StatusReader.Claims claims = reader().claims(key);
    Map<String, LimiterStatus.Key> byMember = new HashMap<>(claims.byMember());
    LimiterStatus.Key here = engine.read(() -> table.lineOf(key));
    byMember.put(config.id(), here);
    int perKey = whole.perKeyLimit().orElse(config.perKey());
    LimiterStatus.Key line =
        new Status.KeyLine(
            key, 0, 0, claims.ownLimit().orElse(perKey), claims.ownLimit().isPresent());
    return KeyStatus.of(whole.with(new Status.Keys(perKey, List.of(line))), byMember);
  }

  private StatusReader reader() {
    return stored.reader(config.callTimeout());
  }

  /** Redis's view, with this member's line as it is now rather than as last reported. */
  private Status whole() {
    Status status = reader().status().orElseGet(this::remembered);
    List<LimiterStatus.Member> members = new ArrayList<>();
    Duration lease = Duration.ZERO;
    for (LimiterStatus.Member member : status.members()) {
      if (member.id().equals(config.id())) {
        lease = member.leaseRemaining();
      } else {
        members.add(member);
      }
    }
    LimiterStats here = stats();
    members.add(
        new Status.Member(
            config.id(),
            identity,
            here.inUse(),
            here.waiting(),
            config.limit(),
            lease,
            pools.oldestBorrow(),
            config.terms()));
    return status.with(
        members,
        status.lapsed().stream().filter(member -> !member.id().equals(config.id())).toList());
  }

  /** Redis has lost the limiter. The next call will restore this much, and begin a grace period. */
  private Status remembered() {
    port.member().onRumour();
    News news = port.member().news();
    Settings settings = news.settings();
    boolean overridden = settings.override() != Settings.NO_OVERRIDE;
    return new Status(
        name(),
        news.limit(),
        overridden,
        settings.drainRate(),
        config.lease(),
        List.of(),
        List.of());
  }

  @Override
  public void close() {
    port.close();
  }
}
