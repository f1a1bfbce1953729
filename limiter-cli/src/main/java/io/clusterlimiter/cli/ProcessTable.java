package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;

/** The machine's running processes. Linux tells more of them than {@link ProcessHandle} does. */
final class ProcessTable {
  static final boolean KNOWS_SESSIONS = new File("/proc/self/stat").exists();

  private static final long UNKNOWN = -1;

  // Positions in /proc/PID/stat, counted from the field after the program's name.
  private static final int STATE = 0;
  private static final int PARENT = 1;
  private static final int GROUP = 2;
  private static final int SESSION = 3;
  private static final int FOREGROUND_GROUP = 5;
  private static final int THREADS = 17;
  private static final int START = 19;

  /** A process. Its {@code start} tells it from a later one with the same id. */
  record Entry(long pid, String start, long parent, long group, long session) {}

  private ProcessTable() {}

  static List<Entry> read() {
    String[] names = KNOWS_SESSIONS ? new File("/proc").list() : null;
    if (names == null) {
      return ProcessHandle.allProcesses().map(ProcessTable::entry).toList();
    }
    return Arrays.stream(names)
        .filter(name -> Character.isDigit(name.charAt(0)))
        .flatMap(pid -> stat(pid).filter(ProcessTable::runs).map(s -> entry(pid, s)).stream())
        .toList();
  }

  /** Returns whether this JVM is known to be a background job, which Ctrl-C does not reach. */
  static boolean isInBackground() {
    return stat("self").map(stat -> !stat[GROUP].equals(stat[FOREGROUND_GROUP])).orElse(false);
  }

  /** A zombie has ended. In a container, there may be nobody who ever collects it. */
  private static boolean runs(String[] stat) {
    return !"ZX".contains(stat[STATE]) || Integer.parseInt(stat[THREADS]) > 1;
  }

  private static Entry entry(String pid, String[] stat) {
    return new Entry(
        Long.parseLong(pid),
        stat[START],
        Long.parseLong(stat[PARENT]),
        Long.parseLong(stat[GROUP]),
        Long.parseLong(stat[SESSION]));
  }

  private static Entry entry(ProcessHandle process) {
    long parent = process.parent().map(ProcessHandle::pid).orElse(UNKNOWN);
    String start = process.info().startInstant().toString();
    return new Entry(process.pid(), start, parent, UNKNOWN, UNKNOWN);
  }

  private static Optional<String[]> stat(String pid) {
    try (InputStream in = new FileInputStream("/proc/" + pid + "/stat")) {
      String line = new String(in.readAllBytes(), ISO_8859_1);
      String[] fields = line.substring(line.lastIndexOf(')') + 1).strip().split(" ", START + 2);
      return fields.length > START ? Optional.of(fields) : Optional.empty();
    } catch (IOException ended) {
      return Optional.empty();
    }
  }
}
