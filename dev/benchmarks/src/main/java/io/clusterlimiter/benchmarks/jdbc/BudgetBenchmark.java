package io.clusterlimiter.benchmarks.jdbc;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** Runs the parts named on the command line, or all of them, and prints a table for each. */
public final class BudgetBenchmark {
  private interface Part {
    String measure(Servers servers) throws Exception;
  }

  private BudgetBenchmark() {}

  public static void main(String[] args) throws Exception {
    Map<String, Part> parts = new LinkedHashMap<>();
    parts.put("uneven", Fleet::unevenLoad);
    parts.put("even", Fleet::evenLoad);
    parts.put("borrow", Borrowing::measure);
    parts.put("exit", BackendExit::measure);
    List<String> chosen = args.length == 0 ? List.copyOf(parts.keySet()) : List.of(args);
    if (!parts.keySet().containsAll(chosen)) {
      System.err.println("The parts are " + parts.keySet() + ", not " + chosen);
      System.exit(2);
    }
    try (Servers servers = new Servers()) {
      for (Map.Entry<String, Part> part : parts.entrySet()) {
        if (chosen.contains(part.getKey())) {
          System.out.println(part.getValue().measure(servers));
        }
      }
    }
  }
}
