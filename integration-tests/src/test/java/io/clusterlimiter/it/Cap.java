package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Supplier;

/** One limit and the limiter objects that share it. */
public final class Cap {
  private final String name;
  private final boolean several;
  private final Supplier<Limiter> join;
  private final List<Limiter> members = new CopyOnWriteArrayList<>();

  private Map<Limiter, KeyedLimiter> keyed = Map.of();

  Cap(String name, boolean several, Supplier<Limiter> join) {
    this.name = name;
    this.several = several;
    this.join = join;
    members.add(join.get());
  }

  static Cap withKeys(String name, boolean several, Supplier<KeyedLimiter> join) {
    Map<Limiter, KeyedLimiter> byWhole = new ConcurrentHashMap<>();
    Supplier<Limiter> joinWhole =
        () -> {
          KeyedLimiter joined = join.get();
          byWhole.put(joined.whole(), joined);
          return joined.whole();
        };
    Cap cap = new Cap(name, several, joinWhole);
    cap.keyed = byWhole;
    return cap;
  }

  /** Returns the keyed limiter whose whole is that {@link #member}. */
  public KeyedLimiter keyed(int index) {
    return keyed.get(member(index));
  }

  /** Returns a new view of the key at that {@link #member}. */
  public Limiter key(int index, String key) {
    return keyed(index).forKey(key);
  }

  /** Returns the name that the limiters were built with. */
  public String name() {
    return name;
  }

  /**
   * Returns a limiter on this cap. With {@link BackEnd#SEVERAL_MEMBERS} each index is a member of
   * its own, which joins when first asked for; otherwise every index gives the same object.
   */
  public synchronized Limiter member(int index) {
    if (!several) {
      return members.get(0);
    }
    while (members.size() <= index) {
      members.add(join.get());
    }
    return members.get(index);
  }

  /** Waits until exactly {@code count} callers are queued, and every member's status says so. */
  public void awaitWaiting(int count) {
    eventually(
        () -> {
          assertThat(members.stream().mapToInt(member -> member.stats().waiting()).sum())
              .as("waiting")
              .isEqualTo(count);
          for (Limiter member : open(members)) {
            // A member tells Redis that it waits, not each change in how many do.
            assertThat(member.status().waiting() > 0).as("Redis knows").isEqualTo(count > 0);
          }
        });
  }

  /** Sets the limit through the first member, and waits until all have heard. */
  public void setLimit(int limit) {
    member(0).setLimit(limit);
    eventually(() -> assertThat(open(members)).extracting(Limiter::limit).containsOnly(limit));
  }

  void assertAllReturned() throws InterruptedException {
    assertAllReturned(members);
  }

  static void assertAllReturned(List<Limiter> members) throws InterruptedException {
    for (Limiter member : members) {
      eventually(
          () -> {
            assertThat(member.stats().inUse()).as("units in use after the test").isZero();
            assertThat(member.stats().waiting()).as("callers waiting after the test").isZero();
          });
    }
    List<Limiter> open = open(members);
    if (open.isEmpty()) {
      return;
    }
    // At a limit of 1, a single unit lost anywhere keeps this from being granted.
    Limiter limiter = open.get(0);
    limiter.setLimit(1);
    Optional<Permit> last = limiter.tryAcquire(PATIENCE);
    assertThat(last).as("a permit after the test, with %s", limiter.status()).isPresent();
    last.get().close();
    eventually(
        () -> {
          LimiterStatus status = limiter.status();
          assertThat(status.inUse()).as("in use after the test: %s", status).isZero();
          assertThat(status.waiting()).as("waiting after the test: %s", status).isZero();
          assertThat(status.busiestKeys()).allMatch(key -> key.units() + key.waiting() == 0);
        });
  }

  void close() {
    members.forEach(Limiter::close);
  }

  private static List<Limiter> open(List<Limiter> members) {
    return members.stream().filter(Cap::isOpen).toList();
  }

  private static boolean isOpen(Limiter limiter) {
    try {
      limiter.limit();
      return true;
    } catch (IllegalStateException closed) {
      return false;
    }
  }
}
