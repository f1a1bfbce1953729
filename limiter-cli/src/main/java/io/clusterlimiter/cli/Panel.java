package io.clusterlimiter.cli;

import static java.util.stream.Collectors.toSet;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Member;
import io.clusterlimiter.cli.Terminal.Style;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** One limiter's part of {@code top}: a bar per member, recent use, and recent events. */
final class Panel {
  private static final int BAR_WIDTH = 20;
  private static final int SAMPLES = 60;
  private static final int EVENTS = 6;

  /** Members keep their rows from frame to frame, whatever they hold. */
  private static final Comparator<Member> STEADY =
      Comparator.comparing(Member::service)
          .thenComparing(Member::host)
          .thenComparingLong(Member::pid)
          .thenComparing(Member::id);

  private final Deque<Integer> samples = new ArrayDeque<>();
  private final Deque<String> events = new ArrayDeque<>();
  private @Nullable LimiterStatus latest;
  private boolean missing;

  void record(String time, LimiterStatus status) {
    if (latest != null) {
      changes(latest, status).forEach(change -> keep(events, time + "  " + change, EVENTS));
    }
    keep(samples, status.inUse(), SAMPLES);
    latest = status;
    missing = false;
  }

  void recordMissing() {
    missing = true;
  }

  private static <T> void keep(Deque<T> recent, T item, int most) {
    recent.addLast(item);
    if (recent.size() > most) {
      recent.removeFirst();
    }
  }

  private static List<String> changes(LimiterStatus before, LimiterStatus now) {
    List<String> changes = new ArrayList<>();
    if (before.limit() != now.limit()) {
      changes.add("limit " + Text.limit(before.limit()) + " -> " + Text.limit(now.limit()));
    }
    if (before.graceRemaining().isZero() != now.graceRemaining().isZero()) {
      changes.add(now.graceRemaining().isZero() ? "grace ended" : "grace began");
    }
    for (Member member : onlyIn(before, now)) {
      changes.add(Text.member(member) + " left, last seen holding " + member.units());
    }
    for (Member member : onlyIn(now, before)) {
      changes.add(Text.member(member) + " joined");
    }
    return changes;
  }

  private static List<Member> onlyIn(LimiterStatus one, LimiterStatus other) {
    Set<String> ids = other.members().stream().map(Member::id).collect(toSet());
    return one.members().stream().filter(member -> !ids.contains(member.id())).toList();
  }

  List<String> draw(Terminal terminal) {
    LimiterStatus status = latest;
    if (status == null) {
      return List.of();
    }
    List<String> lines = new ArrayList<>(List.of(""));
    String name = terminal.paint(Style.BOLD, Text.escape(status.name()));
    if (missing) {
      lines.add(name + "  " + terminal.paint(Style.YELLOW, "is no longer in Redis"));
    } else {
      int peak = samples.stream().reduce(1, Math::max);
      int scale = status.limit() == Limiter.UNLIMITED ? peak : Math.max(peak, status.limit());
      lines.add(name + "  " + summary(status, terminal));
      lines.add("  history " + terminal.paint(Style.CYAN, history(scale, terminal)));
      // These come first, since a screen may have no room for every member.
      for (List<String> table : Division.tables(status, terminal)) {
        table.forEach(line -> lines.add("  " + line));
        lines.add("");
      }
      boolean borrows = Text.hasBorrows(status);
      String last = (borrows ? borrow("OLDEST BORROW") : "") + "MEMBER";
      String headings = row(" ".repeat(BAR_WIDTH), "UNITS", "WAITING", "LEASE", last);
      lines.add(terminal.paint(Style.BOLD, headings));
      status.members().stream()
          .sorted(STEADY)
          .forEach(m -> lines.add(row(m, scale, borrows, terminal)));
    }
    events.forEach(event -> lines.add("  " + event));
    return lines;
  }

  private static String summary(LimiterStatus status, Terminal terminal) {
    String summary =
        "limit %s (%s)  in use %s  waiting %s"
            .formatted(
                Text.limit(status.limit()),
                Text.limitSource(status),
                status.inUse(),
                status.waiting());
    if (status.perKeyLimit().isPresent()) {
      summary += "  per key " + Text.limit(status.perKeyLimit().getAsInt());
    }
    if (status.drainRate() > 0) {
      summary += "  drain " + Text.rate(status.drainRate());
    }
    if (!status.graceRemaining().isZero()) {
      summary += terminal.paint(Style.YELLOW, "  grace " + Text.seconds(status.graceRemaining()));
    }
    return summary;
  }

  private String history(int scale, Terminal terminal) {
    String levels = terminal.unicode() ? "_▁▂▃▄▅▆▇█" : "_.:-=+*%#";
    StringBuilder history = new StringBuilder();
    samples.forEach(
        inUse -> history.append(levels.charAt(part(inUse, scale, levels.length() - 1))));
    return history.toString();
  }

  private static String row(Member member, int scale, boolean borrows, Terminal terminal) {
    int filled = part(member.units(), scale, BAR_WIDTH);
    Style style = member.waiting() > 0 ? Style.YELLOW : Style.GREEN;
    String bar =
        terminal.paint(style, (terminal.unicode() ? "█" : "#").repeat(filled))
            + (terminal.unicode() ? "·" : ".").repeat(BAR_WIDTH - filled);
    String lease = Text.seconds(member.leaseRemaining());
    String last = (borrows ? borrow(Text.oldestBorrow(member)) : "") + Text.member(member);
    return row(bar, member.units(), member.waiting(), lease, last);
  }

  private static String borrow(String cell) {
    return String.format(Locale.ROOT, "%13s  ", cell);
  }

  private static String row(String bar, Object units, Object waiting, String lease, String member) {
    return String.format(Locale.ROOT, "  %s %6s %8s %8s  %s", bar, units, waiting, lease, member);
  }

  /** Rounds up, so that holding anything looks different from holding nothing. */
  private static int part(int units, int scale, int steps) {
    return (int) Math.min(steps, Math.ceil((double) units * steps / scale));
  }
}
