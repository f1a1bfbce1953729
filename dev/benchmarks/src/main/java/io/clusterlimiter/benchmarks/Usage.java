package io.clusterlimiter.benchmarks;

/**
 * What a Redis has spent, by its own account.
 *
 * @param scriptMicros the time inside scripts
 * @param cpuMicros the whole process's CPU time, which includes its network work
 */
record Usage(double scriptCalls, double scriptMicros, double cpuMicros) {
  static final Usage NONE = new Usage(0, 0, 0);

  /** Reads the {@code cpu} and {@code commandstats} sections of {@code INFO}. */
  static Usage parse(String info) {
    double calls = 0;
    double micros = 0;
    double cpuSeconds = 0;
    for (String line : info.lines().toList()) {
      // cmdstat_evalsha:calls=2,usec=61,usec_per_call=30.50
      String[] fields = line.split("[:=,]", -1);
      if (line.startsWith("cmdstat_eval")) {
        calls += Double.parseDouble(fields[2]);
        micros += Double.parseDouble(fields[4]);
      } else if (fields[0].equals("used_cpu_sys") || fields[0].equals("used_cpu_user")) {
        cpuSeconds += Double.parseDouble(fields[1]);
      }
    }
    return new Usage(calls, micros, cpuSeconds * 1e6);
  }

  Usage since(Usage before) {
    return new Usage(
        scriptCalls - before.scriptCalls,
        scriptMicros - before.scriptMicros,
        cpuMicros - before.cpuMicros);
  }
}
