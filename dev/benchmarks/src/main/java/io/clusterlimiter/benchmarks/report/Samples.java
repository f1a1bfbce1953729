package io.clusterlimiter.benchmarks.report;

import java.math.BigDecimal;
import java.math.MathContext;
import java.util.List;
import java.util.Locale;
import java.util.function.DoubleBinaryOperator;
import java.util.function.DoubleUnaryOperator;
import java.util.stream.IntStream;

/** One measure's value in each round, in order. It is empty if the measure was not taken. */
public record Samples(List<Double> values) {
  public Samples {
    values = List.copyOf(values);
  }

  public static Samples of(Double... values) {
    return new Samples(List.of(values));
  }

  public boolean isEmpty() {
    return values.isEmpty();
  }

  public double median() {
    List<Double> sorted = values.stream().sorted().toList();
    return (sorted.get((sorted.size() - 1) / 2) + sorted.get(sorted.size() / 2)) / 2;
  }

  public double min() {
    return values.stream().min(Double::compare).orElseThrow();
  }

  public double max() {
    return values.stream().max(Double::compare).orElseThrow();
  }

  public Samples map(DoubleUnaryOperator function) {
    return new Samples(values.stream().map(function::applyAsDouble).toList());
  }

  /** Combines round by round, so that a slow spell of the machine falls on both sides. */
  public Samples with(Samples other, DoubleBinaryOperator function) {
    return new Samples(
        IntStream.range(0, Math.min(values.size(), other.values.size()))
            .mapToObj(i -> function.applyAsDouble(values.get(i), other.values.get(i)))
            .toList());
  }

  public Samples over(Samples other) {
    return with(other, (a, b) -> a / b);
  }

  public Samples percentOf(Samples other) {
    return with(other, (a, b) -> 100 * a / b);
  }

  /** Returns the median, and the range where the rounds differ: {@code 97.2% (96.8–98)}. */
  public String withSpread(String unit) {
    if (isEmpty()) {
      return "";
    }
    String low = format(min());
    String high = format(max());
    return brief(unit) + (low.equals(high) ? "" : " (" + low + "–" + high + ")");
  }

  /** Returns the median alone. */
  public String brief(String unit) {
    return isEmpty() ? "" : format(median()) + unit;
  }

  /** Writes three significant digits, which is more than any of these measures repeats to. */
  public static String format(double value) {
    if (!Double.isFinite(value)) {
      return Double.isNaN(value) ? "n/a" : "∞";
    }
    BigDecimal rounded = BigDecimal.valueOf(value).round(new MathContext(3)).stripTrailingZeros();
    return Math.abs(value) >= 100
        ? String.format(Locale.ROOT, "%,d", rounded.longValue())
        : rounded.toPlainString();
  }
}
