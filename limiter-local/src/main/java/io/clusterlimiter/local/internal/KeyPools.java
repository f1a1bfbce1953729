package io.clusterlimiter.local.internal;

import io.clusterlimiter.internal.Outlook;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * What a key's view does for the pools under it. They leave no marks, since a database's list could
 * show the key's count or the whole's but not both.
 *
 * <p>A pool compares its key's units with one rival's. It has three: another member that waits for
 * the key, another key here that waits for the whole, and another member that waits for the whole.
 */
final class KeyPools extends Pools {
  /** What a rival is said to hold when it is owed nothing from this key but spare units. */
  private static final int RICH = Integer.MAX_VALUE - 1;

  private static final int NOBODY = Integer.MAX_VALUE;

  /** Bounds the work of finding the poorest key that waits. */
  private static final int WAITERS_SEEN = 64;

  private final Pools whole;
  private final KeyTable table;
  private final String key;

  KeyPools(EngineLimiter whole, KeyTable table, String key) {
    super(whole.engine);
    this.whole = whole.pools;
    this.table = table;
    this.key = key;
  }

  @Override
  public int inUse() {
    Key live = table.find(key);
    return live == null ? 0 : live.inUse();
  }

  @Override
  public Outlook outlook() {
    return engine.read(
        () -> {
          Outlook all = whole.outlook();
          boolean rival = poorestRival().isPresent();
          long onHand = (long) all.free() + Math.max(0, engine.free());
          int free = (int) Math.max(0, Math.min(onHand, table.limitOf(key) - inUse()));
          return new Outlook(false, all.granting(), false, rival ? 0 : free, rival ? 1 : 0);
        });
  }

  @Override
  OptionalInt poorestRival() {
    Key live = table.find(key);
    int forKey = live == null || live.rival() == Key.NO_RIVAL ? NOBODY : live.rival();
    int poorest = Math.min(forKey, Math.min(poorestKeyHere(live), otherMember()));
    return poorest == NOBODY ? OptionalInt.empty() : OptionalInt.of(poorest);
  }

  private int poorestKeyHere(@Nullable Key own) {
    Waiter waiter = engine.queue().first();
    if (waiter == null || whole.outlook().free() >= waiter.weight) {
      return NOBODY; // It waits only for Redis to answer.
    }
    int poorest = NOBODY;
    for (int seen = 0; waiter != null && seen < WAITERS_SEEN; seen++, waiter = waiter.next) {
      if (waiter.ticket == null) {
        poorest = Math.min(poorest, engine.inUse() - table.inUse);
      } else if (waiter.ticket.view.key() != own) {
        poorest = Math.min(poorest, waiter.ticket.view.key().inUse());
      }
    }
    return poorest;
  }

  /** What this member owes another, its larger keys pay. */
  private int otherMember() {
    int rival = whole.poorestRival().orElse(NOBODY);
    if (rival == NOBODY) {
      return NOBODY;
    }
    int gap = engine.inUse() - rival;
    boolean large = (long) inUse() * table.all().size() >= table.inUse;
    return large && (gap >= 2 || rival == 0) ? Math.max(0, inUse() - gap) : RICH;
  }
}
