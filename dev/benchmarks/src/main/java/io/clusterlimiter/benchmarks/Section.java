package io.clusterlimiter.benchmarks;

import io.clusterlimiter.benchmarks.report.Report;
import java.util.List;

/** A group of measurements, and the tables and targets that are made of them. */
interface Section {
  String name();

  List<Part> parts();

  /** Adds every table and target, measured or not. */
  void report(Report report);

  /** The least that can be run alone. */
  record Part(String name, Measurement measurement) {}

  /** Takes a part's figures. */
  interface Measurement {
    void take(Run run) throws Exception;
  }
}
