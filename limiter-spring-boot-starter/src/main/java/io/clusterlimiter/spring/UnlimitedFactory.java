package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;
import java.lang.System.Logger.Level;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Stands in for {@link LimiterFactory} while the starter is switched off, so that code which
 * injects a limiter still gets one. No value can stop it, since a test seldom has them all.
 */
final class UnlimitedFactory {
  private static final System.Logger LOG = System.getLogger(UnlimitedFactory.class.getName());

  private final Settings settings;
  private final Map<String, KeyedLimiter> keyed = new ConcurrentHashMap<>();

  UnlimitedFactory(Settings settings) {
    this.settings = settings;
    LOG.log(
        Level.WARNING,
        "Cluster Limiter is off (cluster-limiter.enabled=false): no pool is under a budget and"
            + " nothing is limited. This is meant for tests, and is dangerous in production.");
  }

  Limiter create(String key) {
    return settings.hasKeys(key) ? createKeyed(key).whole() : builder(key).build();
  }

  KeyedLimiter createKeyed(String key) {
    return keyed.computeIfAbsent(key, unused -> builder(key).buildPerKey(Limiter.UNLIMITED));
  }

  private LocalLimiter.Builder builder(String key) {
    try {
      return LocalLimiter.builder(settings.name(key), Limiter.UNLIMITED);
    } catch (IllegalArgumentException e) {
      return LocalLimiter.builder(key, Limiter.UNLIMITED);
    }
  }
}
