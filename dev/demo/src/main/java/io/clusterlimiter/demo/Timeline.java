package io.clusterlimiter.demo;

import static java.util.stream.Collectors.toMap;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** What the {@link Picture} shows: every count of a run, and what was done to the services when. */
final class Timeline {
  static final String UNNAMED = "(unnamed)";

  /** The sorts of event. */
  enum Kind {
    STEP,
    FAULT,
    /** A fault that lasts until the next recovery. */
    OUTAGE,
    RECOVERY
  }

  /** Something that was done, and the limit from then on. */
  record Event(long nanos, Kind kind, String label, int limit) {}

  /** The connections of each service at one moment. */
  record Count(long nanos, Map<String, Integer> byService) {
    int total() {
      return byService.values().stream().mapToInt(Integer::intValue).sum();
    }
  }

  private final List<Event> events = new ArrayList<>();
  private final List<Census> censuses = new ArrayList<>();
  private final List<String> started = new ArrayList<>();

  /** A new backend is listed a moment before its name is, so names are filled in afterwards. */
  private final Map<Integer, String> names = new HashMap<>();

  void add(Event event) {
    events.add(event);
  }

  void started(String service) {
    started.add(service);
  }

  void record(Census census) {
    censuses.add(census);
    census
        .services()
        .forEach((pid, name) -> names.compute(pid, (p, old) -> name.isEmpty() ? old : name));
  }

  List<Event> events() {
    return List.copyOf(events);
  }

  List<Count> counts() {
    return censuses.stream()
        .map(
            census ->
                new Count(
                    census.nanos(),
                    census.services().keySet().stream()
                        .collect(
                            toMap(
                                pid -> names.getOrDefault(pid, UNNAMED), pid -> 1, Integer::sum))))
        .toList();
  }

  /** Returns the services as they were started, and then whoever else had a connection. */
  List<String> services() {
    Stream<String> seen = counts().stream().flatMap(count -> count.byService().keySet().stream());
    return Stream.concat(started.stream(), seen).distinct().toList();
  }
}
