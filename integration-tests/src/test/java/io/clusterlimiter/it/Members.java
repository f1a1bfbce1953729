package io.clusterlimiter.it;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/**
 * The members of one cap, for a test that sets each up in its own way. Afterwards they are checked
 * and closed as those of a {@link Cap} are.
 */
final class Members implements AfterEachCallback {
  private final String name = "members-" + UUID.randomUUID();
  private final List<Limiter> joined = new ArrayList<>();
  private final Supplier<RedisServer> redis;

  Members() {
    this(RedisServer::shared);
  }

  Members(Supplier<RedisServer> redis) {
    this.redis = redis;
  }

  private String url() {
    return redis.get().url();
  }

  String name() {
    return name;
  }

  /** Joins with the default lease. */
  Limiter join(int limit) {
    return join(limit, builder -> builder);
  }

  Limiter join(int limit, UnaryOperator<RedisLimiter.Builder> settings) {
    RedisLimiter.Builder builder = RedisLimiter.builder(name, limit).url(url());
    if (joined.isEmpty()) {
      Caps.skipRollCall(url(), name);
    }
    Limiter member = settings.apply(builder).build();
    joined.add(member);
    return member;
  }

  /** Joins as a member of that service. */
  Limiter join(int limit, String service, UnaryOperator<RedisLimiter.Builder> terms) {
    return join(limit, builder -> terms.apply(builder.service(service)));
  }

  @Override
  public void afterEach(ExtensionContext context) throws InterruptedException {
    try {
      if (context.getExecutionException().isEmpty()) {
        Cap.assertAllReturned(joined);
      }
    } finally {
      joined.forEach(Limiter::close);
    }
  }
}
