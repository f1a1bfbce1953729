package io.clusterlimiter.cli;

import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Aligned columns under a heading. Every cell is escaped. */
final class Table {
  private final List<List<String>> rows = new ArrayList<>();
  private final int[] widths;

  Table(String... headings) {
    widths = new int[headings.length];
    add((Object[]) headings);
  }

  void add(Object... cells) {
    List<String> row = Arrays.stream(cells).map(cell -> Text.escape(cell.toString())).toList();
    for (int i = 0; i < widths.length; i++) {
      widths[i] = Math.max(widths[i], row.get(i).length());
    }
    rows.add(row);
  }

  void print(PrintWriter out, Terminal terminal) {
    lines(terminal).forEach(out::println);
  }

  List<String> lines(Terminal terminal) {
    List<String> lines = new ArrayList<>(rows.stream().map(this::line).toList());
    lines.set(0, terminal.paint(Terminal.Style.BOLD, lines.get(0)));
    return lines;
  }

  private String line(List<String> row) {
    StringBuilder line = new StringBuilder();
    for (int i = 0; i < widths.length; i++) {
      line.append(row.get(i)).append(" ".repeat(widths[i] - row.get(i).length() + 2));
    }
    return line.toString().stripTrailing();
  }
}
