package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Key;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.redis.internal.lease.Request.KeyReport;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.NavigableSet;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * The keys of a {@link Member}. They share its lease, and each of its calls carries those that have
 * changed. A member without keys has an empty one. Guarded by the engine's lock.
 */
final class LeasedKeys extends KeyTable {
  /** Bounds the work of one call. */
  private static final int MAX_LINES = 256;

  private static final long MOST_RENEWALS = 16;

  private final MemberConfig config;
  private final Reachability redis;

  /**
   * The keys of the last call, until it is answered. Redis may count more for them than is known.
   */
  private final List<LeasedKey> batch = new ArrayList<>();

  private final NavigableSet<LeasedKey> timers =
      new TreeSet<>(
          Comparator.comparingLong((LeasedKey key) -> key.timerAt)
              .thenComparingLong(key -> key.serial));

  private Set<LeasedKey> due = new LinkedHashSet<>();
  private int mostDue;
  private long serial;
  private int undeclared;

  private final KeyLimits limits = new KeyLimits();
  private int perKey;
  private long stampInRedis;

  // As of the last call of observe().
  private boolean keeping = true;
  private boolean paused;
  private boolean reachable = true;
  private boolean refused;

  LeasedKeys(Engine engine, MemberConfig config, Reachability redis) {
    super(engine);
    this.config = config;
    this.redis = redis;
    perKey = config.perKey();
  }

  @Override
  public int ownLimit(String key) {
    return limits.of(key);
  }

  @Override
  public int perKey() {
    return perKey;
  }

  @Override
  protected Key create(String key) {
    return new LeasedKey(this, key, serial++);
  }

  // For a key.

  /** Returns whether a unit that is given up could go to nobody. */
  boolean isKeeping() {
    return keeping;
  }

  @Nullable RuntimeException outage() {
    return redis.outage();
  }

  boolean isRefused() {
    return redis.isRefused();
  }

  int allowance() {
    return redis.isReachable() || redis.isRefused() ? 0 : config.allowance();
  }

  /**
   * Returns when to report a key again in case a push was lost. The pause grows with the time for
   * which nothing has happened, and keys share their moments, which differ from member to member.
   */
  long recheckAt(long unchangedSince, long now) {
    long renewal = config.renewalNanos();
    long renewals = Math.max(1, Math.min(MOST_RENEWALS, (now - unchangedSince) / renewal));
    long pause = renewal * Long.highestOneBit(renewals);
    return now
        + pause
        - Math.floorMod(now + config.id().hashCode() % 16_384 * (renewal / 1024), pause);
  }

  /** Has the key in the next call or not, and has it settle again by that time. */
  void schedule(LeasedKey key, boolean isDue, long settleAt) {
    if (isDue) {
      due.add(key);
      mostDue = Math.max(mostDue, due.size());
      return;
    }
    due.remove(key);
    if (settleAt < key.timerAt) {
      timers.remove(key);
      key.timerAt = settleAt;
      timers.add(key);
    }
  }

  void drop(LeasedKey key) {
    due.remove(key);
    timers.remove(key);
  }

  // For the member.

  /** Settles the keys whose time has come, and all of them if Redis has come or gone. */
  void observe(boolean joined, boolean inPause, long now) {
    boolean keeps = !joined || redis.mustRetry() || inPause;
    if (keeps != keeping || reachable != redis.isReachable() || refused != redis.isRefused()) {
      keeping = keeps;
      reachable = redis.isReachable();
      refused = redis.isRefused();
      touchAll();
    }
    if (paused && !inPause) {
      askAgain();
    }
    paused = inPause;
    while (!timers.isEmpty() && timers.first().timerAt <= now) {
      LeasedKey key = timers.first();
      key.touch();
      timers.remove(key);
      key.timerAt = Conversation.NEVER;
    }
    settle();
    if (!timers.isEmpty()) {
      engine.wakeAt(timers.first().timerAt);
    }
  }

  void hear(Division news) {
    if (news.perKey() > 0 && config.perKey() > 0) {
      int before = perKey;
      perKey = Math.min(config.perKey(), news.perKey());
      stampInRedis = news.keyStamp();
      if (perKey != before) {
        touchAll();
      }
    }
  }

  void take(KeyLimits.@Nullable Update update) {
    if (update != null) {
      limits.apply(update, name -> ifInUse(name, Key::touch));
      stampInRedis = Math.max(stampInRedis, update.stamp());
      engine.announceDemand();
    }
  }

  void reportSoon(List<String> names) {
    names.forEach(name -> ifInUse(name, LeasedKey::reportSoon));
  }

  private void ifInUse(String name, Consumer<LeasedKey> action) {
    if (find(name) instanceof LeasedKey key) {
      action.accept(key);
    }
  }

  void askAgain() {
    all().forEach(key -> ((LeasedKey) key).askAgain());
  }

  void startAfresh() {
    batch.clear();
    undeclared = 0;
    for (Key each : all()) {
      LeasedKey key = (LeasedKey) each;
      key.startAfresh();
      undeclared += key.undeclared ? 1 : 0;
    }
  }

  /** Returns whether Redis must be called for the keys' sake. */
  boolean isDue() {
    return hasLines() || stampInRedis != limits.stamp();
  }

  boolean hasLines() {
    return !due.isEmpty() || !batch.isEmpty();
  }

  /** Returns the keys' part of a call that is about to be sent, or null for a member with none. */
  @Nullable KeyReport report(boolean joins) {
    if (config.perKey() == 0) {
      return null;
    }
    settle();
    for (Iterator<LeasedKey> next = due.iterator(); batch.size() < MAX_LINES && next.hasNext(); ) {
      LeasedKey key = next.next();
      batch.add(key);
      next.remove();
      key.inBatch = true;
      undeclared -= key.undeclared ? 1 : 0;
      key.undeclared = false;
    }
    if (due.isEmpty() && mostDue > MAX_LINES) {
      due = new LinkedHashSet<>(); // A set never shrinks by itself.
      mostDue = 0;
    }
    List<KeyLine> lines = new ArrayList<>(batch.size());
    batch.forEach(key -> lines.add(key.report()));
    boolean brings = limits.stamp() > (joins ? 0 : stampInRedis);
    return new KeyReport(
        lines, undeclared > 0, waitingAtGates(), limits.stamp(), brings ? limits.text() : null);
  }

  /** Returns the keys' part of a visit. */
  KeyReport visit() {
    return new KeyReport(List.of(), false, 0, limits.stamp(), null);
  }

  /**
   * Takes the reply to the last call of this incarnation. It has no answers if Redis had seen the
   * request before, and the keys are then reported again.
   */
  void answer(@Nullable KeyReport sent, List<KeyLine.Answer> answers, long now) {
    if (sent != null && answers.size() == batch.size()) {
      for (int i = batch.size() - 1; i >= 0; i--) {
        LeasedKey key = batch.remove(i);
        key.inBatch = false;
        key.take(sent.lines().get(i), answers.get(i), now);
      }
    }
  }
}
