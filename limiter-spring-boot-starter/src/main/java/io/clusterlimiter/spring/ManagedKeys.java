package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;

/** A keyed limiter bean, whose views retire with its {@linkplain ManagedLimiter whole}. */
final class ManagedKeys implements KeyedLimiter {
  private final KeyedLimiter keyed;
  private final ManagedLimiter whole;

  ManagedKeys(KeyedLimiter keyed, ManagedLimiter whole) {
    this.keyed = keyed;
    this.whole = whole;
  }

  @Override
  public Limiter forKey(String key) {
    return new ManagedLimiter(keyed.forKey(key), whole);
  }

  @Override
  public Limiter whole() {
    return whole;
  }

  @Override
  public void close() {
    keyed.close();
  }

  @Override
  public String toString() {
    return keyed.toString();
  }
}
