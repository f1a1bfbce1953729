package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.ServiceShares;
import io.clusterlimiter.internal.ServiceShares.Terms;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.ServiceLine;
import io.clusterlimiter.redis.internal.lease.Division.Standing;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * What a member last knew of the services that share the limiter, and what that leaves its own.
 * Guarded by the engine's lock.
 */
final class OwnService {
  private final Engine engine;
  private final String name;
  private final String tag;

  /** Empty unless the limiter is shared by service. It then includes {@link #own}. */
  private List<Standing> all = List.of();

  private @Nullable Standing own;

  OwnService(Engine engine, MemberConfig config) {
    this.engine = engine;
    name = config.service();
    tag = Division.tagOf(name);
    Terms stated = config.terms();
    if (stated != null) {
      own = new Standing(tag, stated, 1, false, -1, "-", 0, 0, 0);
      all = List.of(own);
    }
  }

  /** Takes the news, and returns it as it applies to this service. */
  News hear(News news) {
    Standing latest = news.division().find(tag);
    // During grace, Redis knows only of the services that have reported so far.
    if (!news.paused()) {
      own = latest;
      all = latest == null ? List.of() : news.division().services();
    }
    int limit = news.limit();
    int left = own == null ? limit : limit - reservedForOthers(limit);
    if (ceiling() < limit && (left == 0 || ceiling() <= left)) {
      engine.setLimit(limit, ceiling(), Bound.CEILING);
    } else if (left > 0 && left < limit) {
      engine.setLimit(limit, left, Bound.RESERVE);
    } else {
      engine.setLimit(limit);
    }
    return latest == null ? news : news.seenBy(latest);
  }

  private int reservedForOthers(int limit) {
    long stated = 0;
    for (Standing service : all) {
      stated += service.terms().reserve();
    }
    int sum = 0;
    for (Standing service : all) {
      sum += service.tag().equals(tag) ? 0 : service.terms().reserveWithin(limit, stated);
    }
    return sum;
  }

  int ceiling() {
    return own == null ? Integer.MAX_VALUE : own.terms().ceiling();
  }

  boolean isOverCeiling() {
    return own != null && own.used() > ceiling();
  }

  Bound bound() {
    if (own == null) {
      return Bound.LIMIT;
    }
    long free = engine.limit();
    boolean reserved = false;
    for (Standing service : all) {
      free -= service.used();
      reserved |= !service.tag().equals(tag) && service.used() < service.terms().reserve();
    }
    if (ceiling() - own.used() <= own.room()) {
      return Bound.CEILING;
    }
    return reserved && own.room() < free ? Bound.RESERVE : Bound.LIMIT;
  }

  LimiterStatus.@Nullable Service line() {
    List<ServiceLine> lines =
        all.stream().map(s -> new ServiceLine(name, s.members(), s.used(), 0, s.terms())).toList();
    return own == null
        ? null
        : ServiceLine.divide(lines, engine.limit(), true).get(all.indexOf(own));
  }

  /** Two services whose marks are alike count as one, with the sum of their terms. */
  ServiceShares shares() {
    if (all.isEmpty()) {
      return ServiceShares.NONE;
    }
    Map<Integer, Terms> byMark = new HashMap<>();
    all.forEach(s -> byMark.merge(Division.markOf(s.tag()), s.terms(), Terms::plus));
    return new ServiceShares(byMark);
  }
}
