package io.clusterlimiter.benchmarks.report;

import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;

/** A Markdown table, padded so that it also reads well in a terminal. */
public final class Table {
  private final List<String> header;
  private final List<List<String>> rows = new ArrayList<>();

  public Table(String... header) {
    this.header = List.of(header);
  }

  public void add(String... cells) {
    if (cells.length != header.size()) {
      throw new IllegalArgumentException(List.of(cells) + " does not fit " + header);
    }
    rows.add(List.of(cells));
  }

  /** Returns the table without its empty columns, and nothing at all if it has no rows. */
  public String markdown() {
    if (rows.isEmpty()) {
      return "";
    }
    int[] widths = IntStream.range(0, header.size()).map(this::width).toArray();
    List<String> rule = IntStream.of(widths).mapToObj("-"::repeat).toList();
    StringBuilder text = new StringBuilder(line(header, widths)).append(line(rule, widths));
    rows.forEach(row -> text.append(line(row, widths)));
    return text.toString();
  }

  private int width(int column) {
    int widest = rows.stream().mapToInt(row -> row.get(column).length()).max().orElse(0);
    return widest == 0 ? 0 : Math.max(widest, header.get(column).length());
  }

  private static String line(List<String> cells, int[] widths) {
    StringBuilder line = new StringBuilder("|");
    for (int i = 0; i < widths.length; i++) {
      if (widths[i] > 0) {
        String cell = cells.get(i);
        line.append(' ').append(cell).append(" ".repeat(widths[i] - cell.length())).append(" |");
      }
    }
    return line.append('\n').toString();
  }
}
