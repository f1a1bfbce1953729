package io.clusterlimiter.redis;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.internal.ServiceShares.Terms;
import io.clusterlimiter.local.internal.Checks;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Environment;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.redis.internal.lease.Keys;
import io.clusterlimiter.redis.internal.lease.MemberConfig;
import io.clusterlimiter.redis.internal.link.Link;
import io.clusterlimiter.redis.internal.link.Links;
import io.clusterlimiter.redis.internal.url.RedisUrl;
import io.lettuce.core.RedisClient;
import io.lettuce.core.cluster.RedisClusterClient;
import java.time.Duration;
import java.util.Objects;
import java.util.UUID;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * Creates limiters that share one cap with every limiter of the same name on the same Redis.
 *
 * <pre>{@code
 * Limiter limiter = RedisLimiter.connect("redis://localhost", "orders-db", 200);
 * }</pre>
 *
 * <p>Each limiter object is a <em>member</em>: it leases units from Redis, renews the lease by
 * itself, and hands out permits locally. Create one for each name and keep it. Members on one URL,
 * or one client, share threads and connections.
 */
public final class RedisLimiter {
  private static final Duration DEFAULT_LEASE = Duration.ofSeconds(10);
  private static final Duration MIN_LEASE = Duration.ofMillis(500);
  private static final Duration MAX_LEASE = Duration.ofHours(1);
  private static final Duration MAX_HOLD = Duration.ofDays(1);

  private RedisLimiter() {}

  /** Returns {@code builder(name, limit).url(url).build()}. */
  public static Limiter connect(String url, String name, int limit) {
    return builder(name, limit).url(url).build();
  }

  /**
   * Returns a builder. While members disagree on the limit, as in a rolling deploy, the smallest
   * applies; {@link Limiter#setLimit} overrides them all.
   *
   * @throws IllegalArgumentException if the limit is not positive, or the name is blank, longer
   *     than 200 characters or holds a control character
   */
  public static Builder builder(String name, int limit) {
    return new Builder(name, limit);
  }

  /**
   * The settings of a member. Each setter rejects a bad value at once, with an {@link
   * IllegalArgumentException}. Of {@code url} and {@code client} one is needed, and the last wins.
   */
  public static final class Builder {
    private final String name;
    private final int limit;
    private @Nullable IntFunction<Link> linkWithReplicas;
    private Duration lease = DEFAULT_LEASE;
    private String keyPrefix = Keys.DEFAULT_PREFIX;
    private @Nullable String service;
    private @Nullable Terms terms;
    private int maxWaiters = Engine.DEFAULT_MAX_WAITERS;
    private boolean strictRecovery;
    private int replicas;
    private int outageAllowance;
    private Duration holdThroughOutage = Duration.ZERO;
    private boolean startWhileDown;

    private Builder(String name, int limit) {
      this.name = Checks.label("name", name);
      this.limit = Checks.atLeast(1, "limit", limit);
    }

    /**
     * Sets where Redis is: {@code redis://[[user]:password@]host[:port][/database]}, {@code
     * rediss://} for TLS, {@code redis-sentinel://} or {@code redis-cluster://}.
     */
    public Builder url(String url) {
      RedisUrl parsed = RedisUrl.parse(Objects.requireNonNull(url, "url"));
      linkWithReplicas = count -> Links.open(parsed, count);
      return this;
    }

    /**
     * Takes the address, credentials and TLS settings from a client that was created with a URI.
     * The limiter opens connections of its own, and never changes the client or shuts it down.
     */
    public Builder client(RedisClient client) {
      Objects.requireNonNull(client, "client");
      linkWithReplicas = count -> Links.open(client, count);
      return this;
    }

    /** Takes its settings from a Cluster client, as {@link #client(RedisClient)} does. */
    public Builder client(RedisClusterClient client) {
      Objects.requireNonNull(client, "client");
      linkWithReplicas = count -> Links.open(client, count);
      return this;
    }

    /**
     * Sets the lease, from 500 ms to 1 hour; the default is 10 s. A killed JVM's units come back
     * within one lease and, from 4 s up, an outage shorter than half of it costs no permit. It does
     * not bound how long a permit may be held. Give every member of a limiter the same one.
     */
    public Builder lease(Duration lease) {
      Objects.requireNonNull(lease, "lease");
      if (lease.compareTo(MIN_LEASE) < 0 || lease.compareTo(MAX_LEASE) > 0) {
        throw new IllegalArgumentException(
            "lease is " + lease + "; it must be from 500 ms, to be renewed in time, to 1 hour");
      }
      this.lease = Duration.ofMillis(lease.toMillis());
      return this;
    }

    /**
     * Sets what keys and channels start with, without braces; {@code cluster-limiter:} if unset.
     */
    public Builder keyPrefix(String keyPrefix) {
      this.keyPrefix = Keys.checkPrefix(Objects.requireNonNull(keyPrefix, "keyPrefix"));
      return this;
    }

    /**
     * Sets the service that this member belongs to, for a status and for shares; the main class or
     * jar if unset.
     */
    public Builder service(String service) {
      this.service = Checks.label("service", service);
      return this;
    }

    /**
     * Sets the weight of this member's {@linkplain #service service}. When more is wanted than
     * there is, a service of weight 3 gets three times the units of one of weight 1, the default,
     * however many members each has. A weight never leaves units idle.
     *
     * <p>Once any live member states a weight, a reserve or a ceiling, the limiter is shared
     * between services first, and between each one's members second. Where the members of one
     * service disagree the smallest value applies, and one that states none counts with the
     * default.
     */
    public Builder shareWeight(int weight) {
      Terms before = terms();
      return state(Checks.atLeast(1, "shareWeight", weight), before.reserve(), before.ceiling());
    }

    /**
     * Sets the units that are kept for this member's service while it has a live member, even if
     * others wait. Reserves that add up to more than the limit shrink in proportion. The default is
     * 0. See {@link #shareWeight}.
     */
    public Builder reserve(int units) {
      return state(terms().weight(), Checks.atLeast(0, "reserve", units), terms().ceiling());
    }

    /**
     * Sets the most that all members of this member's service may hold together. It must not be
     * below the reserve, and by default there is none. See {@link #shareWeight}.
     */
    public Builder ceiling(int units) {
      return state(terms().weight(), terms().reserve(), Checks.atLeast(1, "ceiling", units));
    }

    private Terms terms() {
      return terms == null ? Terms.DEFAULT : terms;
    }

    private Builder state(int weight, int reserve, int ceiling) {
      if (reserve > ceiling) {
        throw new IllegalArgumentException(
            "reserve is " + reserve + "; it must be at most the ceiling, " + ceiling);
      }
      terms = new Terms(weight, reserve, ceiling);
      return this;
    }

    /** Sets how many callers may wait at this member at once. The default is 1,000,000. */
    public Builder maxWaiters(int maxWaiters) {
      this.maxWaiters = Checks.atLeast(1, "maxWaiters", maxWaiters);
      return this;
    }

    /**
     * Sets whether a Redis that knows nothing of this limiter grants nothing for a whole lease,
     * even with no sign of an earlier life. That keeps the cap when Redis loses its data while
     * every holder is cut off, at the price of that wait on first use and after every restart or
     * failover. Off by default.
     */
    public Builder strictRecovery(boolean strictRecovery) {
      this.strictRecovery = strictRecovery;
      return this;
    }

    /**
     * Sets how many replicas must have a grant or a renewal before it counts. With fewer in reach,
     * Redis counts as unavailable. The default is 0.
     */
    public Builder waitForReplicas(int replicas) {
      this.replicas = Checks.atLeast(0, "waitForReplicas", replicas);
      return this;
    }

    /**
     * Sets how many units this member may have in use while Redis is unreachable, leased or not.
     * <b>This gives up the cap:</b> during an outage the total can reach the limit plus every
     * member's allowance. The default is 0.
     */
    public Builder outageAllowance(int units) {
      this.outageAllowance = Checks.atLeast(0, "outageAllowance", units);
      return this;
    }

    /**
     * Sets for how long past its lease this member, while it cannot reach Redis, keeps its permits
     * valid and goes on using the units it had. It takes no more. If Redis is away for everyone,
     * the total stays within the limit. <b>If only this member is cut off, the total can pass the
     * limit</b> by what the member held. From zero, the default, to 1 day.
     */
    public Builder holdThroughOutage(Duration duration) {
      Objects.requireNonNull(duration, "holdThroughOutage");
      if (duration.isNegative() || duration.compareTo(MAX_HOLD) > 0) {
        throw new IllegalArgumentException(
            "holdThroughOutage is " + duration + "; it must be from zero to 1 day");
      }
      this.holdThroughOutage = Duration.ofMillis(duration.toMillis());
      return this;
    }

    /**
     * Sets whether {@link #build()} succeeds while Redis is unreachable. The member then behaves as
     * in any outage, and joins when it can. {@code build()} waits about a second for a Redis that
     * is silent, and not at all for one that refuses the connection or is in a long grace. Off by
     * default.
     */
    public Builder startWhileDown(boolean startWhileDown) {
      this.startWhileDown = startWhileDown;
      return this;
    }

    /**
     * Connects and joins. On a Redis that has only just started this takes about a second, in which
     * any members from before the restart are heard. During a longer grace it returns after 1.5 s,
     * or at once with {@link #startWhileDown}, with the grace still on. If no other member answers,
     * it waits up to a second for one to hear of this one.
     *
     * @throws IllegalStateException if neither a URL nor a client was given
     * @throws LimiterUnavailableException if Redis cannot be reached, unless {@link
     *     #startWhileDown} is on
     * @throws LimiterConfigurationException if Redis refuses for good, as with a wrong password
     */
    public Limiter build() {
      return join(0);
    }

    /**
     * Does what {@link #build()} does, for a limiter that also allows at most so many units for
     * each key, over all members. While members disagree on that, the smallest applies.
     *
     * @throws IllegalArgumentException if it is not positive
     */
    public KeyedLimiter buildPerKey(int perKeyLimit) {
      return join(Checks.atLeast(1, "perKeyLimit", perKeyLimit)).keyed();
    }

    private LeasedLimiter join(int perKey) {
      if (linkWithReplicas == null) {
        throw new IllegalStateException(name + ": no Redis is set; call url(...) or client(...)");
      }
      Identity process = Identity.ofThisProcess();
      Identity identity = service == null ? process : process.withService(service);
      MemberConfig config =
          new MemberConfig(
              MemberConfig.newId(UUID.randomUUID().getLeastSignificantBits(), identity.service()),
              limit,
              lease,
              strictRecovery,
              outageAllowance,
              holdThroughOutage,
              identity.service(),
              terms,
              perKey);
      Engine engine = new Engine(name, limit, maxWaiters, Environment.system());
      Link link = linkWithReplicas.apply(replicas);
      LinkPort port;
      LeasedLimiter limiter;
      try {
        StoredLimiter stored = new StoredLimiter(link, new Keys(keyPrefix, name), identity);
        port = new LinkPort(engine, config, link, stored, replicas == 0);
        limiter = new LeasedLimiter(engine, config, identity, stored, port);
      } catch (RuntimeException | Error e) {
        link.close();
        throw e;
      }
      port.start(startWhileDown);
      return limiter;
    }
  }
}
