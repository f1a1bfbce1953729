package io.clusterlimiter.it.faults;

import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * The witness: when each permit was valid, by the machine's monotonic clock. It never asks Redis or
 * a limiter's own counts.
 *
 * <p>A span starts at a reading taken after the grant, and ends at one taken before an {@code
 * isValid()} that said true. A permit never turns valid again, so it was valid all through its
 * span, however late the report came: a breach found here is real.
 */
final class History {
  /** A permit's validity so far, both ends included. */
  record Span(String permit, int weight, long from, long until) {
    static Span parse(String line) {
      String[] words = line.split(" ");
      return new Span(
          words[0], Integer.parseInt(words[1]), Long.parseLong(words[2]), Long.parseLong(words[3]));
    }

    String toLine() {
      return permit + " " + weight + " " + from + " " + until;
    }
  }

  /** The first moment at which the most units were valid. */
  record Peak(int units, long at, List<Span> permits) {}

  private record Edge(long at, boolean ends, Span span) {}

  private final Map<String, Span> spans = new HashMap<>();
  private long lastGrant = Long.MIN_VALUE;

  /** Adds a permit, or lengthens its span. */
  synchronized void record(Span span) {
    spans.merge(span.permit(), span, (old, fresh) -> old.until() > fresh.until() ? old : fresh);
    lastGrant = Math.max(lastGrant, span.from());
  }

  synchronized int permits() {
    return spans.size();
  }

  synchronized boolean hasGrantAfter(long nanoTime) {
    return lastGrant > nanoTime;
  }

  /** Fails, naming the permits, if their weights ever summed to more than the limit. */
  void assertCapHeld(int limit) {
    Peak peak = peak();
    if (peak.units() > limit) {
      StringBuilder message = new StringBuilder();
      message.append("%d units were valid at once; the limit is %d".formatted(peak.units(), limit));
      for (Span span : peak.permits()) {
        double before = (peak.at() - span.from()) / 1e6;
        double after = (span.until() - peak.at()) / 1e6;
        message.append(
            "%n  %s, weight %d: from %.1f ms before to %.1f ms after"
                .formatted(span.permit(), span.weight(), before, after));
      }
      throw new AssertionError(message);
    }
  }

  Peak peak() {
    List<Edge> edges = new ArrayList<>();
    for (Span span : snapshot()) {
      edges.add(new Edge(span.from(), false, span));
      edges.add(new Edge(span.until(), true, span));
    }
    // A coarse clock can give a release and the grant that follows it the same reading, so ends
    // come first; a span of no length proves nothing and is left out.
    edges.removeIf(edge -> edge.span().from() == edge.span().until());
    edges.sort(Comparator.comparingLong(Edge::at).thenComparing(edge -> !edge.ends()));

    Peak peak = new Peak(0, 0, List.of());
    Set<Span> valid = new LinkedHashSet<>();
    int units = 0;
    for (Edge edge : edges) {
      if (edge.ends()) {
        valid.remove(edge.span());
        units -= edge.span().weight();
      } else {
        valid.add(edge.span());
        units += edge.span().weight();
      }
      if (units > peak.units()) {
        peak = new Peak(units, edge.at(), List.copyOf(valid));
      }
    }
    return peak;
  }

  private synchronized List<Span> snapshot() {
    return List.copyOf(spans.values());
  }
}
