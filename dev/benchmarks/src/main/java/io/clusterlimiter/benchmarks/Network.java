package io.clusterlimiter.benchmarks;

import java.time.Duration;
import java.util.Locale;

/** What lies between the members and their server. */
enum Network {
  LOOPBACK("loopback", Duration.ZERO),
  DELAY("1 ms each way", Duration.ofMillis(1));

  final String label;
  final Duration oneWay;

  Network(String label, Duration oneWay) {
    this.label = label;
    this.oneWay = oneWay;
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
