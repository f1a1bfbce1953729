package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.internal.Breakdown;
import io.clusterlimiter.internal.Outlook;
import io.clusterlimiter.internal.PoolSupport;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.TreeMap;

/**
 * What the health indicator reports, in terms that both Boot 3 and Boot 4 can use. It is made of
 * counts alone, so a probe never waits for Redis and no address, password or key can appear in it.
 *
 * @param status Boot's code, {@code UP} or {@code DOWN}
 * @param details the counts, by limiter name
 */
record LimiterHealth(String status, Map<String, Object> details) {
  static LimiterHealth of(Iterable<Limiter> limiters) {
    boolean up = true;
    Map<String, Object> details = new TreeMap<>();
    for (Limiter limiter : limiters) {
      LimiterStats stats = limiter.stats();
      Map<String, Object> counts = new LinkedHashMap<>();
      counts.put("reachable", stats.isReachable());
      counts.put("limit", stats.limit());
      counts.put("inUse", stats.inUse());
      counts.put("waiting", stats.waiting());
      PoolSupport pools = PoolSupport.of(limiter);
      Outlook outlook = pools.outlook();
      if (pools.hasSharedPools()) {
        counts.put("source", outlook.byDatabase() ? "database" : "redis");
      }
      if (stats instanceof Breakdown breakdown) {
        addBreakdown(counts, breakdown, stats.limit());
      }
      details.put(limiter.name(), counts);
      // Not byDatabase(): if Redis came back between the two readings, both would be false.
      up &= stats.isReachable() || outlook.witnessed();
    }
    return new LimiterHealth(up ? "UP" : "DOWN", details);
  }

  private static void addBreakdown(Map<String, Object> counts, Breakdown breakdown, int limit) {
    LimiterStatus.Service service = breakdown.service();
    if (service != null) {
      Map<String, Object> line = new LinkedHashMap<>();
      line.put("name", service.name());
      line.put("inUse", service.units());
      line.put("share", service.share());
      line.put("weight", service.shareWeight());
      line.put("reserve", service.reserve());
      line.put("ceiling", Math.min(service.ceiling(), limit));
      counts.put("service", line);
    }
    int keys = breakdown.keysInUse();
    if (keys >= 0) {
      counts.put("keysInUse", keys);
      counts.put("busiestKeyInUse", breakdown.busiestKeyUnits());
    }
  }
}
