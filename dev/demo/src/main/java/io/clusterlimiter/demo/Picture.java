package io.clusterlimiter.demo;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.clusterlimiter.demo.Timeline.Count;
import io.clusterlimiter.demo.Timeline.Event;
import io.clusterlimiter.demo.Timeline.Kind;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.function.ToLongFunction;
import java.util.stream.Collectors;
import java.util.stream.LongStream;

/** Draws a run: the connections by service, stacked, under the limit and a flag for each event. */
final class Picture {
  private static final String TITLE = "Connections to PostgreSQL, as the database counts them";
  private static final int WIDTH = 900;
  private static final int LEFT = 48;
  private static final int RIGHT = 770;
  private static final int MARGIN = 24;
  private static final int HEADING = 84;
  private static final int PLOT_HEIGHT = 270;
  private static final int LINE = 19;

  /** Generous, since the reader's font is not known. */
  private static final int LETTER = 7;

  private static final int COLOURS = 8;

  // It has its own background, because a page's theme need not be the one that the image is told.
  private static final String STYLE =
      """
      text { font: 13px -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
      .title { font-size: 19px; font-weight: 600 } .strong { font-weight: 600 }
      .end { text-anchor: end } .middle { text-anchor: middle }
      .card { fill: #fff; stroke: #d1d9e0 } .quiet { fill: #59636e } .bad { fill: #cf222e }
      .grid { stroke: #818b98; opacity: .25 } .pole { stroke: #818b98 } .fault { stroke: #cf222e }
      .outage { fill: #f85149; opacity: .13 } .service { shape-rendering: crispEdges }
      .limit { fill: none; stroke: #1f2328; stroke-width: 2.5 }
      .most { stroke: #cf222e; stroke-width: 1.5; stroke-dasharray: 6 4 }
      .s0 { fill: #3b7dd8 } .s1 { fill: #1f9e89 } .s2 { fill: #e8a01c } .s3 { fill: #8e6bd0 }
      .s4 { fill: #93bdf2 } .s5 { fill: #86d4c0 } .s6 { fill: #f5d283 } .s7 { fill: #c8b3ee }
      @media (prefers-color-scheme: dark) {
        text { fill: #f0f6fc } .limit { stroke: #f0f6fc }
        .card { fill: #0d1117; stroke: #3d444d } .quiet { fill: #9198a1 } .bad { fill: #ff7b72 }
        .fault, .most { stroke: #ff7b72 } .outage { opacity: .2 }
      }
      """;

  private final List<Event> events;
  private final List<String> services;
  private final long start;
  private final long length;
  private final int highest;

  /** The fullest count in each column of pixels, so that a long run is no larger, and no kinder. */
  private final NavigableMap<Integer, Count> columns = new TreeMap<>();

  private final int[] flagRows;
  private final int top;
  private final int bottom;

  private Picture(Timeline timeline) {
    events = timeline.events();
    services = timeline.services();
    start = events.isEmpty() ? 0 : events.get(0).nanos();
    List<Count> counts =
        timeline.counts().stream()
            .filter(c -> !events.isEmpty() && c.nanos() - start >= 0)
            .toList();
    length =
        LongStream.concat(
                events.stream().mapToLong(Event::nanos), counts.stream().mapToLong(Count::nanos))
            .map(nanos -> nanos - start)
            .reduce(1, Math::max);
    highest = counts.stream().mapToInt(Count::total).reduce(Story.MAX_CONNECTIONS, Math::max);
    for (Count count : counts) {
      columns.merge(x(count.nanos()), count, (a, b) -> a.total() > b.total() ? a : b);
    }
    flagRows = new int[events.size()];
    top = HEADING + LINE * arrangeFlags() + 8;
    bottom = top + PLOT_HEIGHT;
  }

  static String of(Ledger ledger) {
    return new Picture(ledger.timeline).draw(ledger);
  }

  private String draw(Ledger ledger) {
    List<String> notes = notes(ledger);
    int height = bottom + 46 + LINE * notes.size();
    String story = events.stream().map(this::describe).collect(Collectors.joining(" "));
    Svg svg = new Svg(WIDTH, height, TITLE, story + " " + String.join(" ", notes), STYLE);
    svg.rect("card", 1, 1, WIDTH - 2, height - 2, 8);
    svg.text("title", MARGIN, 36, TITLE);
    svg.text(
        "quiet",
        MARGIN,
        58,
        "One run of bin/demo. Each service is a busy JVM whose pool would take %s connections."
            .formatted(Service.POOL_SIZE));
    drawOutages(svg);
    drawAxes(svg);
    drawServices(svg);
    drawFlags(svg);
    drawLimit(svg);
    for (int i = 0; i < notes.size(); i++) {
      svg.text(i == 0 ? "strong" : "quiet", MARGIN, bottom + 48 + LINE * i, notes.get(i));
    }
    return svg.finish();
  }

  private List<String> notes(Ledger ledger) {
    boolean passed = ledger.faults().isEmpty();
    List<String> notes = new ArrayList<>();
    if (!passed) {
      notes.add("FAILED. " + ledger.faults().get(0));
    }
    notes.add(
        String.format(
            Locale.ROOT,
            "PostgreSQL refused %,d connections without the budget, and %,d with it. Under the"
                + " budget, %,d of %,d queries failed.",
            sum(ledger, false, scene -> scene.refusals.size()),
            sum(ledger, true, scene -> scene.refusals.size()),
            sum(ledger, true, scene -> scene.failures.size()),
            sum(ledger, true, scene -> scene.failures.size() + scene.queries.get())));
    if (events.stream().anyMatch(event -> event.kind() == Kind.OUTAGE)) {
      notes.add(
          "While Redis is down the pools go by PostgreSQL's own count, and leave one connection"
              + " free for a newcomer.");
    }
    if (passed && ledger.scenes().stream().anyMatch(scene -> scene.listedPeak > scene.limit)) {
      notes.add(
          "A thin spike over the limit is a connection that its pool is closing, which PostgreSQL"
              + " lists for a moment.");
    }
    return notes;
  }

  private static long sum(Ledger ledger, boolean budgeted, ToLongFunction<Scene> figure) {
    return ledger.scenes().stream().filter(s -> s.hasLimit() == budgeted).mapToLong(figure).sum();
  }

  private String describe(Event event) {
    return "At " + NANOSECONDS.toSeconds(event.nanos() - start) + " s: " + event.label() + ".";
  }

  private void drawOutages(Svg svg) {
    for (int i = 0; i < events.size(); i++) {
      if (events.get(i).kind() == Kind.OUTAGE) {
        int from = x(events.get(i).nanos());
        int to =
            events.stream()
                .skip(i)
                .filter(event -> event.kind() == Kind.RECOVERY)
                .mapToInt(event -> x(event.nanos()))
                .findFirst()
                .orElse(RIGHT);
        svg.rect("outage", from, top, to - from, PLOT_HEIGHT, 0);
      }
    }
  }

  private void drawAxes(Svg svg) {
    for (int connections = 0; connections <= highest; connections += 10) {
      svg.path("grid", "M" + LEFT + " " + y(connections) + "H" + RIGHT);
      svg.text("quiet end", LEFT - 8, y(connections) + 4, String.valueOf(connections));
    }
    long seconds = NANOSECONDS.toSeconds(length);
    for (long tick = 0; tick <= seconds; tick += 10 * (seconds / 120 + 1)) {
      int x = x(start + SECONDS.toNanos(tick));
      svg.path("pole", "M" + x + " " + bottom + "v5");
      svg.text("quiet middle", x, bottom + 20, tick + " s");
    }
    int most = y(Story.MAX_CONNECTIONS);
    svg.path("most", "M" + LEFT + " " + most + "H" + RIGHT);
    svg.text("bad", RIGHT + 10, most + 4, "max_connections");
  }

  /** Paints from the top of the stack down, each over the last, so that no seams show. */
  private void drawServices(Svg svg) {
    for (int i = services.size() - 1; i >= 0; i--) {
      List<String> stacked = services.subList(0, i + 1);
      StringBuilder outline = new StringBuilder("M" + LEFT + " " + bottom);
      int level = 0;
      for (var column : columns.entrySet()) {
        int next =
            stacked.stream().mapToInt(s -> column.getValue().byService().getOrDefault(s, 0)).sum();
        if (next != level) {
          outline.append('H').append(column.getKey()).append('V').append(y(next));
          level = next;
        }
      }
      String colour = "s" + i % COLOURS;
      svg.path("service " + colour, outline + "H" + RIGHT + "V" + bottom + "Z");
      svg.rect(colour, RIGHT + 10, bottom - 12 - LINE * i, 12, 12, 2);
      svg.text("legend", RIGHT + 28, bottom - 2 - LINE * i, services.get(i));
    }
  }

  private void drawLimit(Svg svg) {
    StringBuilder line = new StringBuilder();
    int limit = Scene.NO_LIMIT;
    for (Event event : events) {
      if (event.limit() != limit) {
        String step = limit == Scene.NO_LIMIT ? "M%s %s" : "H%sV%s";
        limit = event.limit();
        line.append(String.format(step, x(event.nanos()), y(limit)));
      }
    }
    if (limit != Scene.NO_LIMIT) {
      svg.path("limit", line + "H" + RIGHT);
      svg.text("strong", RIGHT + 10, y(limit) + 4, "the limit");
    }
  }

  /** Lifts each flag above those whose poles would cross it. Returns how many rows that takes. */
  private int arrangeFlags() {
    int rows = 0;
    for (int i = events.size() - 1; i >= 0; i--) {
      int end = x(events.get(i).nanos()) + LETTER * events.get(i).label().length() + 18;
      for (int j = i + 1; j < events.size() && x(events.get(j).nanos()) < end; j++) {
        flagRows[i] = Math.max(flagRows[i], flagRows[j] + 1);
      }
      rows = Math.max(rows, flagRows[i] + 1);
    }
    return rows;
  }

  private void drawFlags(Svg svg) {
    for (int i = 0; i < events.size(); i++) {
      Event event = events.get(i);
      boolean fault = event.kind() == Kind.FAULT || event.kind() == Kind.OUTAGE;
      int x = x(event.nanos());
      int baseline = top - 12 - LINE * flagRows[i];
      svg.path(fault ? "fault" : "pole", "M" + x + " " + (baseline - 11) + "V" + bottom);
      svg.text(fault ? "flag bad strong" : "flag", x + 5, baseline, event.label());
    }
  }

  private int x(long nanos) {
    return LEFT + (int) ((nanos - start) * (RIGHT - LEFT) / length);
  }

  private int y(int connections) {
    return bottom - connections * PLOT_HEIGHT / highest;
  }
}
