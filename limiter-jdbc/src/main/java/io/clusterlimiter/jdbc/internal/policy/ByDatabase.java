package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.Times.READING;
import static io.clusterlimiter.jdbc.internal.policy.Times.TURN;

import java.util.HashMap;
import java.util.Map;
import java.util.random.RandomGenerator;
import java.util.stream.IntStream;

/**
 * One pool's rules while it goes by the database's list. The list does not show who waits, so the
 * last unit is kept free, as a <em>door</em> through which a pool in need gets in and is seen.
 *
 * <ol>
 *   <li>It reads the list a few times a second, and opens a connection while the total stays below
 *       the limit. With nothing to read on, it <em>knocks</em>: it connects and lets the count
 *       decide.
 *   <li>It takes the door only if it has no connection, has two fewer than the richest, or is stuck
 *       within its share.
 *   <li>At the limit the richest gives one up. If that does not happen, the next richest does.
 *   <li>While only the door is free, it closes a spare connection.
 *   <li>If it cannot read the list on its idle connections it closes them, as others may be
 *       waiting.
 * </ol>
 *
 * <p>{@link Services} says who is richest, and lowers the limit by a ceiling and by others'
 * reserves.
 *
 * <p>These rules are for fairness alone. The cap rests on {@link Pool#judge}.
 */
final class ByDatabase {
  /** So many readings that bring no list are no accident. */
  private static final int BLIND = 8;

  final Knocks knocks;
  final Services services;

  private final int holder;
  private final boolean reads;
  private final Need need;
  private final RandomGenerator random;

  private long since;
  private long readAt;
  private int readingsInVain;

  // The last list.
  private boolean listed;
  private long listedAt;
  private int holders;
  private int own;
  private int others;

  /** What the other pools hold, less those that are passed over. */
  private Map<Integer, Integer> rivals = Map.of();

  /** Pools that did not make room, as a frozen one cannot, with what they held then. */
  private final Map<Integer, Integer> passedOver = new HashMap<>();

  private long passedOverAt;

  /** The richest pools, which the list has shown at the limit ever since {@link #fullSince}. */
  private Map<Integer, Integer> toGive = Map.of();

  private long fullSince;

  ByDatabase(int holder, boolean reads, Need need, RandomGenerator random, long now) {
    this.holder = holder;
    this.reads = reads;
    this.need = need;
    this.random = random;
    knocks = new Knocks(random, now);
    services = new Services(holder);
    begin(now);
  }

  void begin(long now) {
    since = now;
    listed = false;
    listedAt = now;
    readAt = now;
    readingsInVain = 0;
    knocks.stagger(now);
  }

  /** Takes in a list in which {@code marked} of the marks are on this pool's own connections. */
  void listed(Listing listing, int marked, int limit, long now) {
    listed = true;
    listedAt = now;
    own = marked;
    services.listed(listing, marked);
    others = listing.total() - marked;
    rivals = new HashMap<>(listing.byHolder());
    rivals.remove(holder);
    holders = rivals.size() + 1;
    reading(now);
    readingsInVain = 0;

    passedOver.entrySet().retainAll(rivals.entrySet());
    if (now - passedOverAt >= Times.MEMORY) {
      passedOver.clear();
    }
    rivals.keySet().removeAll(passedOver.keySet());
    boolean full = others + own >= services.limitHere(limit);
    Map<Integer, Integer> richest = full ? services.richerThan(own, rivals) : Map.of();
    if (richest.isEmpty() || !richest.equals(toGive)) {
      toGive = richest;
      fullSince = now;
    } else if (now - fullSince >= TURN + 3 * interval()) {
      passedOver.putAll(richest);
      passedOverAt = now;
      rivals.keySet().removeAll(richest.keySet());
    }
  }

  void reading(long now) {
    readingsInVain += need.usage().idle() > 0 ? 1 : 0;
    readAt = now + interval() * 3 / 4 + random.nextLong(interval() / 2);
  }

  /** However many pools there are, together they read the list about fifty times a second. */
  long interval() {
    return Math.max(READING, holders * Times.TICK);
  }

  private boolean isRichest(int kept) {
    return services.richerThan(kept, rivals).isEmpty();
  }

  Plan plan(Member member, long now) {
    Usage usage = need.usage();
    int limit = member.limit();
    int total = others + usage.kept();
    // A lease that still runs is honoured, unless Redis itself says that it is not the whole truth.
    boolean leased = usage.unleased() == 0 && !member.granting();
    // Others read the list too, so what it calls for is done at once or left to them.
    boolean current = listed && now - listedAt <= 2 * Times.HAND_OVER && now - since >= TURN;
    int owed = limit == 0 ? usage.kept() : current ? owed(total, limit, leased, now) : 0;
    boolean tight = current && total >= services.limitHere(limit) - 1;
    boolean spares = tight && !leased && holders > 1 && usage.kept() > 1;
    boolean blind = readingsInVain >= BLIND;
    int close =
        Math.min(usage.idle(), Math.max(owed, blind || (spares && need.spare() > 0) ? 1 : 0));
    if (close > 0) {
      readingsInVain = 0;
      gaveUp(close, now);
    }
    boolean knock = close == 0 && limit > 0 && connects(total, limit, now);
    boolean read = reads && usage.kept() > close && now - readAt >= 0;
    return new Plan(0, 0, 0, knock, read, close, close < owed);
  }

  private int owed(int total, int limit, boolean leased, long now) {
    int kept = need.usage().kept();
    if (total < services.limitHere(limit) || kept == 0) {
      return 0;
    }
    if (kept == 1) {
      return !leased && isRichest(1) && now - need.usage().openedAt() >= TURN ? 1 : 0;
    }
    int asRichest = isRichest(kept) ? 1 : 0;
    if (services.areStated()) {
      return asRichest; // There is no one level for all pools.
    }
    IntStream counts = rivals.values().stream().mapToInt(Integer::intValue);
    int level = Gap.level(IntStream.concat(counts, IntStream.of(kept)).toArray(), limit - 1);
    int aboveLevel = Math.min(total - (limit - 1), kept - Math.max(1, level));
    return Math.max(aboveLevel, asRichest);
  }

  private boolean connects(int total, int limit, long now) {
    Usage usage = need.usage();
    boolean needs = need.more() > 0;
    // One at a time, so that the server lists at most one for each pool beyond the limit.
    int inTransit = usage.opening() + usage.closing() + usage.abandoned();
    if (usage.ready() == 0 || inTransit > 0 || now - knocks.nextAt() < 0) {
      return false;
    }
    if (!reads || usage.kept() == 0 || now - listedAt >= 3 * interval()) {
      return needs || (need.isBelowFloor() && !listed);
    }
    boolean fillsFloor = need.isBelowFloor() && total + 1 < services.limitHere(limit) - 1;
    // While marks of its own are missing, others' may be too.
    return listed && own >= usage.kept() && (needs ? fits(usage.kept(), limit) : fillsFloor);
  }

  /** Returns whether the last list has room for one more, in a pool that has so many. */
  boolean fits(int kept, int limit) {
    int total = others + kept + 1;
    boolean stuck = need.isStuck() && Gap.isWithinShare(kept, holders, limit);
    int most = services.limitHere(limit);
    return total < most || (total == most && (kept == 0 || stuck || !isRichest(kept + 1)));
  }

  void gaveUp(int connections, long now) {
    if (connections >= need.usage().kept()) {
      knocks.turnEnded(holders, now);
    }
  }
}
