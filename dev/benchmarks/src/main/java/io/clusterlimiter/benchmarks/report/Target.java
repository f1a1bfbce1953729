package io.clusterlimiter.benchmarks.report;

import java.util.function.DoublePredicate;

/** A goal and how it came out. The median of the rounds is judged, before any rounding. */
public record Target(
    String subject, String measure, String goal, String measured, Verdict verdict) {
  /** The outcome. A goal that was not measured is never met. */
  public enum Verdict {
    MET("met"),
    MISSED("**missed**"),
    NOT_RUN("not run");

    final String label;

    Verdict(String label) {
      this.label = label;
    }
  }

  public static Target atLeast(
      String subject, String measure, Samples samples, double bound, String unit) {
    String goal = "≥ " + Samples.format(bound) + unit;
    return judge(subject, measure, goal, samples, unit, median -> median >= bound);
  }

  public static Target atMost(
      String subject, String measure, Samples samples, double bound, String unit) {
    String goal = "≤ " + Samples.format(bound) + unit;
    return judge(subject, measure, goal, samples, unit, median -> median <= bound);
  }

  private static Target judge(
      String subject,
      String measure,
      String goal,
      Samples samples,
      String unit,
      DoublePredicate test) {
    if (samples.isEmpty()) {
      return new Target(subject, measure, goal, "", Verdict.NOT_RUN);
    }
    Verdict verdict = test.test(samples.median()) ? Verdict.MET : Verdict.MISSED;
    return new Target(subject, measure, goal, samples.withSpread(unit), verdict);
  }
}
