package io.clusterlimiter.benchmarks;

import java.util.List;
import java.util.Locale;

/** What is measured. It is public for the code that JMH generates. */
public enum Contender {
  OURS("Cluster Limiter", "#0072b2"),
  IDEAL("JDK fair", "#999999"),
  REDISSON("Redisson", "#d55e00"),
  CURATOR("Curator", "#e69f00"),
  UNFAIR("JDK unfair", "#555555"),
  RESILIENCE4J("Resilience4j", "#009e73");

  static final List<Contender> IN_WORKLOADS = List.of(OURS, IDEAL, REDISSON, CURATOR);
  static final List<Contender> IN_ONE_JVM = List.of(OURS, IDEAL, UNFAIR, RESILIENCE4J);

  final String label;
  final String colour;

  Contender(String label, String colour) {
    this.label = label;
    this.colour = colour;
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
