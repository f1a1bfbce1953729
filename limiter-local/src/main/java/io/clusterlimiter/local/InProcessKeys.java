package io.clusterlimiter.local;

import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Key;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.local.internal.Status;
import java.util.HashMap;
import java.util.Map;
import java.util.OptionalInt;
import java.util.stream.Stream;

/** Keys that each own the whole of their limit. Guarded by the engine's lock. */
final class InProcessKeys extends KeyTable {
  private final int perKey;
  private final Map<String, Integer> overrides = new HashMap<>();

  InProcessKeys(Engine engine, int perKey) {
    super(engine);
    this.perKey = perKey;
  }

  @Override
  public int ownLimit(String key) {
    return overrides.getOrDefault(key, -1);
  }

  @Override
  public int perKey() {
    return perKey;
  }

  @Override
  protected Key create(String key) {
    return new OwnKey(this, key);
  }

  void override(String key, OptionalInt limit) {
    if (limit.isEmpty()) {
      overrides.remove(key);
    } else if (overrides.size() < MAX_OVERRIDES || overrides.containsKey(key)) {
      overrides.put(key, limit.getAsInt());
    } else {
      throw tooManyOverrides(engine.name());
    }
    Key live = find(key);
    if (live != null) {
      live.touch();
    }
  }

  Status.Keys busiest() {
    Stream<String> named =
        Stream.concat(all().stream().map(Key::name), overrides.keySet().stream());
    return new Status.Keys(perKey, named.distinct().map(this::lineOf).toList());
  }

  private static final class OwnKey extends Key {
    OwnKey(KeyTable table, String name) {
      super(table, name);
    }

    @Override
    protected void settle() {
      addUnits(limit() - held());
      if (free() < 0) {
        callBack();
      }
      do {
        letPass();
      } while (refuseImpatient());
      if (inUse() == 0 && waiting() == 0) {
        forget();
      }
    }
  }
}
