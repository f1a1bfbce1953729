package io.clusterlimiter.demo;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import java.io.ByteArrayOutputStream;
import java.io.OutputStream;
import java.io.PrintStream;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/** Lines that stay, above a panel that a terminal redraws and a pipe gets as a line a second. */
final class Screen {
  private static final String CSI = "\u001b[";

  private final PrintStream out;
  private final boolean terminal;
  private final long start = System.nanoTime();
  private List<String> panel = List.of();
  private long lastFrame = -1;

  Screen(PrintStream out, boolean terminal) {
    this.out = out;
    this.terminal = terminal;
  }

  long seconds() {
    return NANOSECONDS.toSeconds(System.nanoTime() - start);
  }

  synchronized void say(String line) {
    redraw(line + System.lineSeparator(), panel);
  }

  /** Shows each service's connections, unless it is too soon since the last time. */
  synchronized void show(Scene scene, Census census, List<String> names, Predicate<String> alive) {
    long frame = NANOSECONDS.toMillis(System.nanoTime() - start) / (terminal ? 100 : 1000);
    if (frame == lastFrame) {
      return;
    }
    lastFrame = frame;
    String limit = scene.hasLimit() ? "limit " + scene.limit : "no limit";
    if (!terminal) {
      String shares =
          names.stream()
              .map(name -> name + " " + (alive.test(name) ? census.of(name) : "dead"))
              .collect(Collectors.joining(", "));
      say(String.format("%4s s  %2s open, %s: %s", seconds(), census.total(), limit, shares));
      return;
    }
    List<String> lines = new ArrayList<>(List.of(""));
    for (String name : names) {
      lines.add(row(name, census.of(name), 0, "36", alive.test(name) ? "" : "dead"));
    }
    int room = scene.hasLimit() ? scene.limit : 0;
    lines.add(row("PostgreSQL", census.total(), room, scene.hasLimit() ? "32" : "31", limit));
    lines.add(
        String.format(
            "  %s s; in this scene %s queries done, %s failed, %s connections refused",
            seconds(), scene.queries, scene.failures.size(), scene.refusals.size()));
    redraw("", lines);
  }

  synchronized void removePanel() {
    redraw("", List.of());
  }

  /**
   * Returns a stream whose lines appear above the panel, where the next frame cannot erase them.
   */
  PrintStream asStream() {
    ByteArrayOutputStream line = new ByteArrayOutputStream();
    OutputStream splitter =
        new OutputStream() {
          @Override
          public void write(int next) {
            if (next == '\n') {
              say(line.toString(UTF_8));
              line.reset();
            } else {
              line.write(next);
            }
          }
        };
    return new PrintStream(splitter, true, UTF_8);
  }

  private static String row(String label, int open, int room, String colour, String note) {
    int free = Math.max(0, room - open);
    String bar = CSI + colour + "m" + "#".repeat(open) + CSI + "0m" + ".".repeat(free);
    String padding = " ".repeat(Math.max(0, Story.MAX_CONNECTIONS - open - free));
    return String.format("  %-10s %2s %s%s %s", label, open, bar, padding, note);
  }

  private void redraw(String above, List<String> lines) {
    StringBuilder text = new StringBuilder();
    if (!panel.isEmpty()) {
      text.append(CSI).append(panel.size()).append('F').append(CSI).append('J');
    }
    text.append(above);
    // Wrapping is off for the panel: in a narrow window it would spoil the count of lines to erase.
    lines.forEach(line -> text.append(CSI + "?7l").append(line).append(CSI + "?7h\n"));
    panel = lines;
    out.print(text);
    out.flush();
  }
}
