package io.clusterlimiter.local.internal;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;

/** The keyed limiter of either kind: views of one engine. */
public final class Keyed implements KeyedLimiter {
  private final EngineLimiter whole;
  private final KeyTable table;
  private final KeyTable.Owner owner;

  public Keyed(EngineLimiter whole, KeyTable table, KeyTable.Owner owner) {
    this.whole = whole;
    this.table = table;
    this.owner = owner;
  }

  @Override
  public Limiter forKey(String key) {
    Checks.key(key);
    whole.requireOpen();
    return new KeyView(whole, table, owner, key);
  }

  @Override
  public Limiter whole() {
    return whole;
  }

  @Override
  public void close() {
    whole.close();
  }

  @Override
  public String toString() {
    return whole.toString();
  }
}
