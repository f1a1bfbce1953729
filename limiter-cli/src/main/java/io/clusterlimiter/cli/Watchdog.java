package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.util.ArrayList;
import java.util.List;

/**
 * A small shell beside the JVM that sends signals for it, which Java cannot, and kills the command
 * if the JVM dies. The kernel closes the shell's input however the JVM ends, SIGKILL included.
 *
 * <p>Targets are as for {@code kill}: process ids, and negated ids of process groups.
 */
final class Watchdog {
  private static final String SCRIPT =
      """
      trap '' HUP INT QUIT TERM TSTP USR1 USR2
      watched=
      while read -r order targets; do
        if [ "$order" = watch ]; then watched=$targets; else kill -s "$order" -- $targets; fi
      done
      [ -z "$watched" ] || kill -s KILL -- $watched
      """;

  private final ProcessBuilder builder;
  private Process shell;
  private String watched = "";

  /** Starts the shell through {@code detach}, so that a kill of the JVM's group spares it. */
  Watchdog(List<String> detach) throws IOException {
    List<String> command = new ArrayList<>(detach);
    command.addAll(List.of("/bin/sh", "-c", SCRIPT, "cluster-limiter-watchdog"));
    builder =
        new ProcessBuilder(command).redirectOutput(Redirect.DISCARD).redirectErrorStream(true);
    shell = builder.start();
  }

  /** Replaces what is killed if the JVM dies. */
  void watch(String targets) throws IOException {
    if (!targets.equals(watched) || !shell.isAlive()) {
      watched = targets;
      order("watch " + targets);
    }
  }

  void send(String signal, String targets) throws IOException {
    order(signal + " " + targets);
  }

  private void order(String line) throws IOException {
    try {
      write(line);
    } catch (IOException killed) {
      shell = builder.start();
      write("watch " + watched);
      write(line);
    }
  }

  private void write(String line) throws IOException {
    shell.getOutputStream().write((line + "\n").getBytes(US_ASCII));
    shell.getOutputStream().flush();
  }
}
