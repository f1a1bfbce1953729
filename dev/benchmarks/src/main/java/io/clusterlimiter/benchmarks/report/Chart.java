package io.clusterlimiter.benchmarks.report;

import com.google.errorprone.annotations.FormatMethod;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.DoubleStream;

/** An SVG chart with one labelled line for each contender: the median, and the rounds' range. */
public final class Chart {
  /** How values are placed. A logarithmic axis has no zero for a bar to start from: it has dots. */
  public enum Scale {
    LINEAR,
    LOGARITHMIC
  }

  private record Mark(String label, String colour, Samples samples) {}

  private static final int WIDTH = 820;
  private static final int LEFT = 270;
  private static final int PLOT = 460;
  private static final int TOP = 44;
  private static final int LINE = 18;
  private static final int GAP = 12;

  private final String name;
  private final String title;
  private final String unit;
  private final Scale scale;
  private final Map<String, List<Mark>> groups = new LinkedHashMap<>();

  public Chart(String name, String title, String unit, Scale scale) {
    this.name = name;
    this.title = title;
    this.unit = unit;
    this.scale = scale;
  }

  /** Adds a line to a group, unless there is nothing that the axis could show. */
  public void add(String group, String label, String colour, Samples samples) {
    if (!samples.isEmpty()
        && Double.isFinite(samples.max())
        && (scale == Scale.LINEAR || samples.median() > 0)) {
      groups.computeIfAbsent(group, key -> new ArrayList<>()).add(new Mark(label, colour, samples));
    }
  }

  boolean isEmpty() {
    return groups.isEmpty();
  }

  /** Returns where the chart is, seen from the page that shows it. */
  String path() {
    return "charts/" + name + ".svg";
  }

  String markdown() {
    return "![" + title + "](" + path() + ")\n";
  }

  String svg() {
    List<Mark> marks = groups.values().stream().flatMap(List::stream).toList();
    double[] ticks = ticks(marks);
    int bottom = TOP + marks.size() * LINE + groups.size() * GAP;
    StringBuilder svg = new StringBuilder();
    write(
        svg,
        "<svg xmlns='http://www.w3.org/2000/svg' width='%1$d' height='%2$d' viewBox='0 0 %1$d %2$d'"
            + " font-family='sans-serif' font-size='12' fill='#222'>",
        WIDTH,
        bottom + 30);
    write(svg, "<rect width='100%%' height='100%%' fill='white'/>");
    write(svg, "<text x='12' y='24' font-size='15' font-weight='bold'>%s</text>", escape(title));
    for (double tick : ticks) {
      double x = position(tick, ticks);
      write(svg, "<path d='M%.1f %d V%d' stroke='#ddd'/>", x, TOP - 4, bottom);
      String label = Samples.format(tick) + unit;
      write(svg, "<text x='%.1f' y='%d' text-anchor='middle'>%s</text>", x, bottom + 16, label);
    }
    int y = TOP + LINE / 2;
    for (Map.Entry<String, List<Mark>> group : groups.entrySet()) {
      write(svg, "<text x='12' y='%d' font-weight='bold'>%s</text>", y + 4, escape(group.getKey()));
      for (Mark mark : group.getValue()) {
        draw(svg, mark, y, ticks);
        y += LINE;
      }
      y += GAP;
    }
    return svg.append("</svg>\n").toString();
  }

  private void draw(StringBuilder svg, Mark mark, int y, double[] ticks) {
    double median = position(mark.samples.median(), ticks);
    double high = position(mark.samples.max(), ticks);
    write(
        svg,
        "<text x='%d' y='%d' text-anchor='end'>%s</text>",
        LEFT - 8,
        y + 4,
        escape(mark.label));
    if (scale == Scale.LINEAR) {
      write(
          svg,
          "<path d='M%d %d H%.1f' stroke='%s' stroke-width='13'/>",
          LEFT,
          y,
          median,
          mark.colour);
    } else {
      write(svg, "<circle cx='%.1f' cy='%d' r='5' fill='%s'/>", median, y, mark.colour);
    }
    write(
        svg,
        "<path d='M%.1f %d H%.1f' stroke='#222'/>",
        position(mark.samples.min(), ticks),
        y,
        high);
    write(svg, "<text x='%.1f' y='%d'>%s</text>", high + 9, y + 4, mark.samples.brief(unit));
  }

  /** Returns round values that span the marks. The first and the last are the ends of the axis. */
  private double[] ticks(List<Mark> marks) {
    double max = marks.stream().mapToDouble(mark -> mark.samples.max()).max().orElseThrow();
    if (scale == Scale.LOGARITHMIC) {
      double min = marks.stream().mapToDouble(mark -> mark.samples.median()).min().orElseThrow();
      double first = Math.floor(Math.log10(min));
      return DoubleStream.iterate(first, power -> power + 1)
          .limit((long) (Math.floor(Math.log10(max)) - first) + 2)
          .map(power -> Math.pow(10, power))
          .toArray();
    }
    double magnitude = max > 0 ? Math.pow(10, Math.floor(Math.log10(max))) : 1;
    double step =
        DoubleStream.of(0.2, 0.5, 1, 2)
            .map(factor -> factor * magnitude)
            .filter(candidate -> max / candidate < 6)
            .findFirst()
            .orElseThrow();
    return DoubleStream.iterate(0, tick -> tick + step).limit((long) (max / step) + 2).toArray();
  }

  private double position(double value, double[] ticks) {
    double first = ticks[0];
    double last = ticks[ticks.length - 1];
    double fraction =
        scale == Scale.LINEAR ? value / last : Math.log(value / first) / Math.log(last / first);
    return LEFT + PLOT * Math.max(0, fraction);
  }

  @FormatMethod
  private static void write(StringBuilder svg, String format, Object... arguments) {
    svg.append(String.format(Locale.ROOT, format, arguments)).append('\n');
  }

  private static String escape(String text) {
    return text.replace("&", "&amp;").replace("<", "&lt;");
  }
}
