package io.clusterlimiter.benchmarks;

import java.lang.management.ManagementFactory;
import java.util.List;
import javax.management.JMException;
import javax.management.ObjectName;

/** Sizes from HotSpot's class histogram, which collects first and then counts object by object. */
final class Heap {
  private Heap() {}

  /** Returns the bytes of all reachable objects. */
  static long live() throws JMException {
    // Total  instances  bytes
    List<String[]> rows = histogram();
    return Long.parseLong(rows.get(rows.size() - 1)[2]);
  }

  /** Returns the size of an object that is still in use, without what it refers to. */
  static long sizeOf(Object object) throws JMException {
    // rank:  instances  bytes  class
    String[] row =
        histogram().stream()
            .filter(fields -> fields.length > 3 && fields[3].equals(object.getClass().getName()))
            .findFirst()
            .orElseThrow();
    return Long.parseLong(row[2]) / Long.parseLong(row[1]);
  }

  private static List<String[]> histogram() throws JMException {
    Object text =
        ManagementFactory.getPlatformMBeanServer()
            .invoke(
                new ObjectName("com.sun.management:type=DiagnosticCommand"),
                "gcClassHistogram",
                new Object[] {new String[0]},
                new String[] {String[].class.getName()});
    return text.toString().strip().lines().map(line -> line.strip().split("\\s+")).toList();
  }
}
