package io.clusterlimiter.demo;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;

/** The record of a run, scene by scene, and the verdict on it. */
final class Ledger {
  /**
   * A backend stays listed for a moment after its connection closes, while its successor may be
   * there already. So the cap is judged by the backends that are listed together for this long.
   */
  static final Duration EXIT_LAG = Duration.ofMillis(200);

  final Timeline timeline = new Timeline();

  private final List<Scene> scenes = new ArrayList<>();
  private final List<String> missed = new ArrayList<>();
  private final Deque<Census> recent = new ArrayDeque<>();
  private volatile Scene scene = new Scene("before the first", Scene.NO_LIMIT);

  void begin(String title, int limit) {
    scene = new Scene(title, limit);
    scenes.add(scene);
  }

  Scene scene() {
    return scene;
  }

  List<Scene> scenes() {
    return List.copyOf(scenes);
  }

  void queryDone() {
    scene.queries.incrementAndGet();
  }

  void queryFailed(String message) {
    scene.failures.add(message);
  }

  void connectionRefused(String message) {
    scene.refusals.add(message);
  }

  /** Notes that something the story promised did not come about. */
  void miss(String expectation) {
    missed.add(scene.title + ": waited in vain until " + expectation);
  }

  /** Notes that the story could not go on. What was seen until then is still judged. */
  void brokeOff(Exception cause) {
    missed.add(scene.title + ": broke off with " + cause);
  }

  void record(Census census) {
    timeline.record(census);
    scene.listedPeak = Math.max(scene.listedPeak, census.total());
    recent.add(census);
    while (census.nanos() - recent.element().nanos() >= EXIT_LAG.toNanos()) {
      scene.peak = Math.max(scene.peak, census.alsoIn(recent.remove()));
    }
  }

  /** Returns every way in which the run fell short. An empty list is a pass. */
  List<String> faults() {
    List<String> faults = new ArrayList<>();
    for (Scene each : scenes) {
      if (!each.hasLimit()) {
        continue;
      }
      if (each.peak > each.limit) {
        faults.add(
            String.format(
                "%s: THE CAP WAS BROKEN, with %s connections on a limit of %s",
                each.title, each.peak, each.limit));
      }
      if (!each.refusals.isEmpty()) {
        faults.add(each.title + ": PostgreSQL refused a connection: " + each.refusals.peek());
      }
      if (!each.failures.isEmpty()) {
        faults.add(each.title + ": a query failed: " + each.failures.peek());
      }
      if (each.peak == 0 || each.queries.get() == 0) {
        faults.add(each.title + ": no work was seen, so the cap proves nothing");
      }
    }
    faults.addAll(missed);
    return faults;
  }
}
