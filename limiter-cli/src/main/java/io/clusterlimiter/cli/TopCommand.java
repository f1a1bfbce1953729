package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.cli.Terminal.Style;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.io.PrintWriter;
import java.time.Duration;
import java.time.LocalTime;
import java.time.ZoneId;
import java.time.format.DateTimeFormatter;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "top", description = "Watch who holds what, live. Ctrl-C quits.")
final class TopCommand implements Callable<Integer> {
  private static final Duration SHORTEST_INTERVAL = Duration.ofMillis(100);

  /** Listing the limiters scans all of Redis's keys, so it is not done for every frame. */
  private static final int FRAMES_PER_SCAN = 10;

  @Parameters(arity = "0..1", paramLabel = "NAME", description = "The limiter. Default: all.")
  private @Nullable String name;

  @Option(
      names = "--interval",
      paramLabel = "D",
      description = "The time between frames. Default: 1s.")
  private Duration interval = Duration.ofSeconds(1);

  @Option(
      names = "--count",
      paramLabel = "N",
      converter = Values.Positive.class,
      description = "Quit after N frames.")
  private @Nullable Integer count;

  private final Invocation invocation;
  private final Map<String, Panel> panels = new TreeMap<>();

  TopCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public Integer call() throws InterruptedException {
    if (interval.compareTo(SHORTEST_INTERVAL) < 0) {
      throw new Failure(
          Exit.USAGE, "--interval must be at least 100ms, not " + interval.toMillis() + "ms");
    }
    try (RedisLimiterAdmin admin = invocation.connect()) {
      // A wrong name or URL is an error now. Later, an outage is one of the things to watch.
      if (name != null) {
        panels.put(invocation.find(admin, name).name(), new Panel());
      } else {
        discover(admin);
      }
      Terminal terminal = invocation.terminal();
      try (Screen screen = new Screen(invocation.out(), terminal)) {
        watch(admin, screen, terminal, invocation.out());
      }
    }
    return Exit.OK.code;
  }

  private void watch(RedisLimiterAdmin admin, Screen screen, Terminal terminal, PrintWriter out)
      throws InterruptedException {
    for (long frame = 1; ; frame++) {
      String time =
          LocalTime.now(ZoneId.systemDefault()).format(DateTimeFormatter.ofPattern("HH:mm:ss"));
      List<String> lines = new ArrayList<>(List.of("cluster-limiter top  " + time));
      LimiterUnavailableException outage = null;
      try {
        if (name == null && frame % FRAMES_PER_SCAN == 0) {
          discover(admin);
        }
        refresh(admin, time);
      } catch (LimiterUnavailableException e) {
        outage = e;
        lines.add(terminal.paint(Style.RED, Text.escape("STALE: " + e.getMessage())));
      }
      if (panels.isEmpty()) {
        lines.add("No limiters yet.");
      }
      panels.values().forEach(panel -> lines.addAll(panel.draw(terminal)));
      screen.show(lines);

      if (out.checkError()) {
        return; // The reader has gone.
      }
      if (count != null && frame == count) {
        if (outage != null) {
          throw outage;
        }
        return;
      }
      Thread.sleep(interval.toMillis());
    }
  }

  private void discover(RedisLimiterAdmin admin) {
    List<String> names = admin.names();
    panels.keySet().retainAll(names);
    names.forEach(found -> panels.putIfAbsent(found, new Panel()));
  }

  private void refresh(RedisLimiterAdmin admin, String time) {
    panels.forEach(
        (limiter, panel) -> {
          Optional<LimiterStatus> status = admin.status(limiter);
          status.ifPresentOrElse(present -> panel.record(time, present), panel::recordMissing);
        });
  }
}
