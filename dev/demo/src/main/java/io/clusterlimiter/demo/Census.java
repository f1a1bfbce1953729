package io.clusterlimiter.demo;

import java.util.Collections;
import java.util.Map;

/**
 * The services' connections as PostgreSQL lists them at one moment.
 *
 * @param nanos when it was taken, on the monotonic clock
 * @param services the service of each backend, by its process id
 */
record Census(long nanos, Map<Integer, String> services) {
  int total() {
    return services.size();
  }

  int of(String service) {
    return Collections.frequency(services.values(), service);
  }

  /** Returns how many backends are in both, and so were all there for all the time between. */
  int alsoIn(Census earlier) {
    return (int) services.keySet().stream().filter(earlier.services::containsKey).count();
  }
}
