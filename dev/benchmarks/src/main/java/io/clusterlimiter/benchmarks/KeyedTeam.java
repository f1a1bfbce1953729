package io.clusterlimiter.benchmarks;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.benchmarks.KeysSection.Case;
import io.clusterlimiter.redis.RedisLimiter;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.redisson.api.RSemaphore;
import org.redisson.api.RedissonClient;

/** A contender's members, each of whose acquires is for a key drawn at random. */
final class KeyedTeam {
  /** How many of Redisson's semaphores are set up at once. More would time out in its queue. */
  private static final int BATCH = 500;

  /** One member's way to the key of that number. */
  private interface Keyed {
    AutoCloseable acquire(int key) throws InterruptedException;
  }

  final Contender contender;
  final Testbed.Team team;

  private final List<String> keys;
  private final List<Witness> witnesses;
  private volatile @Nullable Throwable failedRelease;

  /** Connects the members. They leave with the scope. */
  KeyedTeam(Contender contender, Case which, Testbed testbed, Scope scope) {
    this.contender = contender;
    keys = IntStream.range(0, which.keys()).mapToObj(i -> "tenant-" + i).toList();
    witnesses = keys.stream().map(key -> new Witness()).toList();
    Redis redis = testbed.redis(contender, Duration.ZERO);
    Workload workload = which.workload();
    List<Member> members = new ArrayList<>();
    for (int threads : workload.threads()) {
      if (contender == Contender.OURS) {
        RedisLimiter.Builder builder = RedisLimiter.builder(workload.name(), workload.limit());
        KeyedLimiter limiter = testbed.connectPerKey(builder, which.perKey(), redis.url(), scope);
        members.add(watched(key -> limiter.forKey(keys.get(key)).acquire()));
      } else {
        RedissonClient client = testbed.redissonClient(redis.url(), threads, scope);
        members.add(watched(redisson(client, which, members.isEmpty())));
      }
    }
    team = new Testbed.Team(members, redis::usage);
  }

  /** Returns the most holders that any one key has had at once. */
  int peak() {
    return witnesses.stream().mapToInt(Witness::peak).max().orElse(0);
  }

  private Member watched(Keyed member) {
    return () -> {
      int key = ThreadLocalRandom.current().nextInt(keys.size());
      AutoCloseable permit = member.acquire(key);
      Witness witness = witnesses.get(key);
      witness.enter();
      return () -> {
        witness.leave();
        permit.close();
      };
    };
  }

  /** Its fastest way: no leases, and the objects made and the permits set beforehand. */
  private Keyed redisson(RedissonClient client, Case which, boolean setsPermits) {
    String prefix = which.workload().name() + ":";
    List<RSemaphore> semaphores = keys.stream().map(k -> client.getSemaphore(prefix + k)).toList();
    for (int from = 0; setsPermits && from < keys.size(); from += BATCH) {
      semaphores.subList(from, Math.min(from + BATCH, keys.size())).stream()
          .map(semaphore -> semaphore.trySetPermitsAsync(which.perKey()).toCompletableFuture())
          .toList()
          .forEach(CompletableFuture::join);
    }
    return key -> {
      RSemaphore semaphore = semaphores.get(key);
      semaphore.acquire();
      return () -> releaseWithoutWaiting(semaphore);
    };
  }

  /** Ours does not wait for Redis either. A permit that is lost this way fails the part. */
  private void releaseWithoutWaiting(RSemaphore semaphore) {
    var unused =
        semaphore
            .releaseAsync()
            .exceptionally(
                failure -> {
                  failedRelease = failure;
                  return null;
                });
    if (failedRelease != null) {
      throw new IllegalStateException("a release failed", failedRelease);
    }
  }
}
