package io.clusterlimiter.local.internal;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.QueueFullException;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/** The {@link Key}s that are in use at one engine. Guarded by its lock. */
public abstract class KeyTable {
  public static final int MAX_KEYS = 100_000;
  public static final int MAX_OVERRIDES = 10_000;

  protected final Engine engine;

  /** The callers that wait at any key's gate. */
  int atGates;

  /** The units of all keys' open permits. */
  int inUse;

  /** Whether a caller has passed a gate during this change. */
  boolean anyPassed;

  private Map<String, Key> keys = new HashMap<>();
  private int mostKeys;
  private boolean settledAny;

  /** A stack of the keys that must settle, linked through themselves. */
  private @Nullable Key changed;

  protected KeyTable(Engine engine) {
    this.engine = engine;
  }

  /** What a view needs beyond the engine. It is called without the lock. */
  public interface Owner {
    /** Sets the key's own limit or, if empty, clears it. */
    void override(String key, OptionalInt limit);

    LimiterStatus snapshot(String key);
  }

  /** Returns the key's own limit as last heard, or -1. */
  public abstract int ownLimit(String key);

  /** Returns the limit of a key that has none of its own. */
  public abstract int perKey();

  public final int limitOf(String key) {
    int own = ownLimit(key);
    return own < 0 ? perKey() : own;
  }

  /** Returns what is in use and waits here. */
  public final LimiterStatus.Key lineOf(String name) {
    Key key = find(name);
    return new Status.KeyLine(
        name,
        key == null ? 0 : key.inUse(),
        key == null ? 0 : key.waiting(),
        limitOf(name),
        ownLimit(name) >= 0);
  }

  protected abstract Key create(String key);

  public final @Nullable Key find(String key) {
    return keys.get(key);
  }

  public final Collection<Key> all() {
    return keys.values();
  }

  public final int waitingAtGates() {
    return atGates;
  }

  /** Returns the key, which is put in the table if need be. */
  public final Key open(String name) {
    Key key = keys.get(name);
    if (key == null) {
      key = create(name);
      touch(key); // First, so that it goes again if the rest is cut short.
      keys.put(name, key);
      mostKeys = Math.max(mostKeys, keys.size());
    }
    return key;
  }

  final void remove(Key key) {
    keys.remove(key.name, key);
    // A map never shrinks by itself.
    if (mostKeys > 64 && keys.size() < mostKeys / 8) {
      keys = new HashMap<>(keys);
      mostKeys = keys.size();
    }
  }

  /** Puts the waiter at its key's gate, or turns it away. */
  final void admit(Waiter waiter, KeyView view) {
    Refusals refusals = engine.refusals();
    Key key = find(view.keyName);
    int limit = limitOf(view.keyName);
    long ahead = key == null ? 0 : key.gate.units() + key.held() - key.free();
    boolean mightFit =
        ahead + waiter.weight <= limit
            && engine.queue().units() + engine.inUse() + waiter.weight <= engine.limit();
    if (key == null && keys.size() >= MAX_KEYS) {
      refusals.turnAway(waiter, this::tooManyKeys);
    } else if (!refusals.turnsAwayHeavy(waiter, limit, Bound.KEY_LIMIT)
        && !refusals.turnsAwayHeavy(waiter)
        && !refusals.turnsAwayOverflow(waiter, atGates + engine.queue().patient(), mightFit)) {
      view.arrive(waiter, key == null ? open(view.keyName) : key);
    }
  }

  private RuntimeException tooManyKeys() {
    return new QueueFullException(
        engine.name() + ": " + MAX_KEYS + " keys are in use here, which is the most there can be");
  }

  public static RuntimeException tooManyOverrides(String limiter) {
    return new IllegalStateException(
        String.format(
            "%s: no more keys can have a limit of their own, as the most is %s, or 1 MB of them in Redis; clear one first",
            limiter, MAX_OVERRIDES));
  }

  final void touch(Key key) {
    if (!key.changed) {
      key.changed = true;
      key.nextChanged = changed;
      changed = key;
    }
  }

  public final void touchAll() {
    keys.values().forEach(Key::touch);
  }

  /** Settles the keys and the supply in turn, until neither has more for the other. */
  final boolean settleWith(Supply supply) {
    boolean unwatched;
    do {
      settle();
      settledAny = false;
      unwatched = supply.settle();
    } while (changed != null || settledAny);
    if (anyPassed && engine.queue().size() > 0) {
      engine.announceDemand();
    }
    anyPassed = false;
    return unwatched;
  }

  /** Settles each key that has changed. */
  public final void settle() {
    for (Key key; (key = changed) != null; ) {
      changed = key.nextChanged;
      key.nextChanged = null;
      key.changed = false;
      settledAny = true;
      try {
        if (engine.isClosed()) {
          key.gate.failAll(engine::closedException);
        }
        key.judgeWeights();
        key.settle();
      } catch (RuntimeException | Error e) {
        touch(key);
        throw e;
      }
    }
  }

  /** Has every key start afresh with no units. */
  final void endTerm() {
    keys.values().forEach(Key::endTerm);
  }
}
