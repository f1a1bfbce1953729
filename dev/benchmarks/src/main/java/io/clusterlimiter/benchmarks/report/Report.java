package io.clusterlimiter.benchmarks.report;

import io.clusterlimiter.benchmarks.report.Target.Verdict;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Titled blocks of tables and charts, followed by the targets and the conditions of the runs. */
public final class Report {
  private static final String END = "<!-- end benchmark -->";
  private static final Pattern MARKERS =
      Pattern.compile("<!-- benchmark: ([^>]+) -->.*?" + END, Pattern.DOTALL);

  private record Block(String title, String text, List<Chart> charts) {
    String markdown() {
      StringBuilder markdown = new StringBuilder();
      charts.forEach(chart -> markdown.append(chart.markdown()).append('\n'));
      return markdown.append(text.isEmpty() ? "Not measured.\n" : text).toString();
    }
  }

  private final Results results;
  private final List<Block> blocks = new ArrayList<>();
  private final List<Target> targets = new ArrayList<>();

  public Report(Results results) {
    this.results = results;
  }

  public Figures figures(String part) {
    return results.get(part);
  }

  public void add(String title, Table table, Chart... charts) {
    List<Chart> drawn = List.of(charts).stream().filter(chart -> !chart.isEmpty()).toList();
    blocks.add(new Block(title, table.markdown(), drawn));
  }

  /** Adds a table that can stand alone, since the conditions of its runs follow it. */
  public void add(String title, Table table, List<String> conditions) {
    String list =
        conditions.stream().distinct().map(c -> "- " + c + "\n").collect(Collectors.joining());
    blocks.add(new Block(title, table.markdown() + (list.isEmpty() ? "" : "\n" + list), List.of()));
  }

  public void add(Target target) {
    targets.add(target);
  }

  /** Returns the tables for a terminal, without what was not run. */
  public String summary() {
    List<Block> shown = new ArrayList<>(blocks);
    shown.add(targetsBlock(targets.stream().filter(t -> t.verdict() != Verdict.NOT_RUN).toList()));
    return shown.stream()
        .filter(block -> !block.text.isEmpty())
        .map(block -> "\n" + block.title + "\n\n" + block.text)
        .collect(Collectors.joining());
  }

  /** Writes the whole report as a page of its own, with the charts beside it. */
  public void write(Path page) throws IOException {
    StringBuilder text = new StringBuilder("# Benchmark results\n");
    for (Block block : allBlocks()) {
      text.append("\n## ").append(block.title).append("\n\n").append(block.markdown());
      for (Chart chart : block.charts) {
        Path file = page.resolveSibling(chart.path());
        Files.createDirectories(file.getParent());
        Files.writeString(file, chart.svg());
      }
    }
    Files.writeString(page, text);
  }

  /**
   * Fills each pair of markers in a page with the block that it names, without the charts. The page
   * keeps what it has of a block that is not wanted, or was not measured.
   */
  public void insertInto(Path page, Predicate<String> wanted) throws IOException {
    Map<String, String> texts = new LinkedHashMap<>();
    allBlocks().forEach(block -> texts.put(block.title, block.text));
    texts.put("Missed", missed());
    Matcher marker = MARKERS.matcher(Files.readString(page));
    StringBuilder text = new StringBuilder();
    while (marker.find()) {
      String body = texts.get(marker.group(1));
      if (body == null) {
        throw new IOException(page + " asks for " + marker.group(1) + ", not " + texts.keySet());
      }
      String filled = "<!-- benchmark: $1 -->\n\n" + Matcher.quoteReplacement(body) + "\n" + END;
      marker.appendReplacement(
          text, wanted.test(marker.group(1)) && !body.isEmpty() ? filled : "$0");
    }
    if (text.isEmpty()) {
      throw new IOException(page + " lacks <!-- benchmark: TITLE --> followed by " + END);
    }
    Files.writeString(page, marker.appendTail(text));
  }

  private String missed() {
    StringBuilder text = new StringBuilder("Targets: " + count(targets) + ".\n");
    String bullet = "\n- ";
    for (Target t : targets) {
      if (t.verdict() == Verdict.MISSED) {
        text.append(bullet + t.subject() + ", " + t.measure() + ": ");
        text.append(t.measured() + ", for a target of " + t.goal() + "\n");
        bullet = "- ";
      }
    }
    return text.toString();
  }

  private List<Block> allBlocks() {
    List<Block> all = new ArrayList<>(List.of(targetsBlock(targets)));
    all.addAll(blocks);
    all.add(conditionsBlock());
    return all;
  }

  private static Block targetsBlock(List<Target> targets) {
    Table table = new Table("case", "measure", "target", "measured", "verdict");
    targets.forEach(
        t -> table.add(t.subject(), t.measure(), t.goal(), t.measured(), t.verdict().label));
    String text = targets.isEmpty() ? "" : table.markdown() + "\n" + count(targets) + ".\n";
    return new Block("Targets", text, List.of());
  }

  private static String count(List<Target> targets) {
    long met = targets.stream().filter(target -> target.verdict() == Verdict.MET).count();
    long missed = targets.stream().filter(target -> target.verdict() == Verdict.MISSED).count();
    long notRun = targets.size() - met - missed;
    return met + " met, " + missed + " missed" + (notRun > 0 ? ", " + notRun + " not run" : "");
  }

  private Block conditionsBlock() {
    Map<String, List<String>> parts = new LinkedHashMap<>();
    results
        .parts()
        .forEach(
            (part, figures) ->
                parts.computeIfAbsent(figures.conditions(), key -> new ArrayList<>()).add(part));
    StringBuilder text = new StringBuilder();
    parts.forEach(
        (conditions, names) -> {
          String which = parts.size() == 1 ? "" : " (" + String.join(", ", names) + ")";
          text.append("- ").append(conditions).append(which).append('\n');
        });
    return new Block("Conditions", text.toString(), List.of());
  }
}
