package io.clusterlimiter.jdbc.internal.policy;

import java.util.ArrayList;
import java.util.List;

/** One member: the real {@link Policy}, its pools, and what it has heard from its Redis. */
final class SimJvm {
  final int id;
  final List<SimPool> pools = new ArrayList<>();
  final Policy policy;

  private final World world;

  SimRedis redis;
  boolean cutOff;
  boolean frozen;
  int limit;
  boolean byDatabase;

  private long heardAt;
  private long trustedUntil;
  private long graceUntil;
  private long disputedUntil;
  private boolean stuck;
  private Roster roster;

  SimJvm(World world, int id) {
    this.world = world;
    this.id = id;
    redis = world.redis;
    limit = world.limit;
    policy = new Policy(world.now);
  }

  SimPool add(SimPool.Work work) {
    SimPool pool = new SimPool(world, this, Listing.holder(id, pools.size()), work);
    pools.add(pool);
    policy.add(pool.pool);
    return pool;
  }

  boolean reachesRedis() {
    return redis.up && !cutOff;
  }

  void step() {
    long now = world.now;
    if (now >= trustedUntil) {
      pools.forEach(SimPool::loseLease);
    }
    if (reachesRedis()) {
      call(now);
    }
    boolean granting = now < trustedUntil && now - heardAt < Times.TURN && now >= graceUntil;
    byDatabase = !granting || now < disputedUntil;
    if (roster != null && policy.heard(roster) && reachesRedis()) {
      redis.dispute();
    }

    for (SimPool pool : pools) {
      pool.work();
      pool.observe();
    }
    SimRedis.Record rival = reachesRedis() ? redis.poorest : null;
    rival = rival == redis.members.get(id) ? null : rival;
    Member member =
        new Member(
            limit,
            byDatabase,
            granting,
            units(),
            queued(),
            Math.max(0, limit - redis.used),
            rival == null ? Member.NOBODY : redis.countsAs(rival),
            rival == null ? 0 : rival.wanted,
            world.claims);
    Policy.Decision decision = policy.decide(member, now);
    stuck = decision.stuck();
    roster = decision.fetchRoster() && reachesRedis() ? redis.roster() : null;
    pools.forEach(SimPool::act);
  }

  private void call(long now) {
    int granted = redis.sync(id, units(), queued(), stuck);
    heardAt = now;
    trustedUntil = now + SimRedis.LEASE * 9 / 10;
    graceUntil = redis.graceUntil;
    disputedUntil = Math.max(disputedUntil, redis.disputedUntil);
    limit = world.limit;
    for (; granted > 0; granted--) {
      SimPool first = null;
      for (SimPool pool : pools) {
        boolean earlier = first == null || pool.queuedSince < first.queuedSince;
        first = pool.queued > 0 && earlier ? pool : first;
      }
      if (first != null) {
        first.grant();
      }
    }
    if (now >= graceUntil && redis.used <= limit) {
      pools.forEach(SimPool::redeem);
    }
  }

  private int units() {
    int units = 0;
    for (SimPool pool : pools) {
      units += pool.units();
    }
    return units;
  }

  private int queued() {
    int queued = 0;
    for (SimPool pool : pools) {
      queued += pool.queued;
    }
    return queued;
  }
}
