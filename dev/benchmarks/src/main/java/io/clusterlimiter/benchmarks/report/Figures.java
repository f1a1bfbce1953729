package io.clusterlimiter.benchmarks.report;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * What one part of a run measured. A later run replaces it whole, so that a ratio never has its two
 * sides from different runs.
 */
public final class Figures {
  private static final String CONDITIONS = "conditions";

  private final String conditions;
  private final Map<String, List<Double>> rounds = new TreeMap<>();

  /** Starts empty. The conditions say where and how the figures are taken. */
  public Figures(String conditions) {
    this.conditions = conditions;
  }

  /** Appends one round's value. */
  public void add(String row, String measure, double value) {
    rounds.computeIfAbsent(row + "." + measure, key -> new ArrayList<>()).add(value);
  }

  public Samples get(String row, String measure) {
    return new Samples(rounds.getOrDefault(row + "." + measure, List.of()));
  }

  public boolean isEmpty() {
    return rounds.isEmpty();
  }

  public String conditions() {
    return conditions;
  }

  Properties toProperties() {
    Properties properties = new Properties();
    properties.setProperty(CONDITIONS, conditions);
    rounds.forEach(
        (key, values) ->
            properties.setProperty(
                key, values.stream().map(String::valueOf).collect(Collectors.joining(" "))));
    return properties;
  }

  static Figures from(Properties properties) {
    Figures figures = new Figures(properties.getProperty(CONDITIONS, ""));
    for (String key : properties.stringPropertyNames()) {
      if (!key.equals(CONDITIONS)) {
        figures.rounds.put(
            key, Stream.of(properties.getProperty(key).split(" ")).map(Double::valueOf).toList());
      }
    }
    return figures;
  }
}
