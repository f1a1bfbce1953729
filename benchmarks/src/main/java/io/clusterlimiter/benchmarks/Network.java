package io.clusterlimiter.benchmarks;

import java.time.Duration;
import java.util.Locale;

/** What lies between the members and their server. */
enum Network {
  LOOPBACK("loopback"),
  DELAY("1 ms each way");

  static final Duration ONE_WAY = Duration.ofMillis(1);

  final String label;

  Network(String label) {
    this.label = label;
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
