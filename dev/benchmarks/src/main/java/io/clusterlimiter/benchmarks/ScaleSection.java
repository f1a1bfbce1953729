package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.MINUTES;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.benchmarks.Trial.Outcome;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.logging.Level;
import java.util.logging.Logger;
import java.util.stream.IntStream;

/** What many members of one limiter cost Redis, and what many limiters cost it and the JVM. */
final class ScaleSection implements Section {
  static final String MEMBERS = "members";
  static final String LIMITERS = "limiters";
  static final String CROWDS = "crowds";
  static final String OF_IDEAL = "share-of-ideal-percent";

  private static final int FEW = 10;
  private static final int MANY = 1000;
  private static final List<Integer> CROWD_SIZES = List.of(Workload.CROWD.threads().size(), MANY);

  /** Keeps renewals, which are cheap, out of the mean, and a survivor from reaping early. */
  private static final Duration LONG_LEASE = Duration.ofHours(1);

  private static final Duration SHORT_LEASE = Duration.ofSeconds(2);
  private static final Duration DEFAULT_LEASE = Duration.ofSeconds(10);

  @Override
  public String name() {
    return "scale";
  }

  @Override
  public List<Part> parts() {
    return List.of(
        new Part(MEMBERS, ScaleSection::measureMembers),
        new Part(CROWDS, ScaleSection::measureCrowds),
        new Part(LIMITERS, ScaleSection::measureLimiters));
  }

  private static void measureMembers(Run run) throws Exception {
    Figures figures = run.figures(MEMBERS);
    Redis redis = run.testbed.redis();
    try (Scope scope = new Scope()) {
      List<Member> few = join(FEW, run, scope);
      List<Member> many = join(MANY, run, scope);
      takeTurns(many, Settings.duration(run.settings.warmup), new Figures("warm-up"), run);
      for (int round = 0; round < run.settings.rounds; round++) {
        takeTurns(few, run.settings.window(), figures, run);
        takeTurns(many, run.settings.window(), figures, run);
      }
    }
    for (int round = 0; round < run.settings.rounds; round++) {
      outlive(FEW, "dead-" + FEW + "-" + round, redis, figures);
      outlive(MANY, "dead-" + MANY + "-" + round, redis, figures);
    }
  }

  private static Workload turns(int members) {
    return Workload.of("turns-" + members, "Turns", 4, Collections.nCopies(members, 1), 2, 0);
  }

  private static List<Member> join(int count, Run run, Scope scope) throws Exception {
    Workload workload = turns(count);
    String url = run.testbed.redis().url();
    return Parallel.times(
        count,
        () -> {
          var builder = RedisLimiter.builder(workload.name(), workload.limit()).lease(LONG_LEASE);
          return run.testbed.connect(builder, url, scope)::acquire;
        });
  }

  /** Keeps every member in the queue, so that the script works on all of them. */
  private static void takeTurns(List<Member> members, Duration window, Figures figures, Run run)
      throws Exception {
    Workload workload = turns(members.size());
    Testbed.Team team = new Testbed.Team(members, run.testbed.redis()::usage);
    Outcome outcome = run.trial(Contender.OURS.label, workload, team, window, 0);
    addCalls(figures, "live-" + members.size(), outcome.usage());
  }

  /** Measures the calls with which a survivor takes over the units of members that died at once. */
  private static void outlive(int count, String name, Redis redis, Figures figures)
      throws Exception {
    try (Limiter survivor =
        RedisLimiter.builder(name, count).url(redis.url()).lease(LONG_LEASE).build()) {
      dieHolding(count, name, redis);
      Thread.sleep(SHORT_LEASE.toMillis());
      Usage before = redis.usage();
      long start = System.nanoTime();
      Permit all = survivor.acquireAsync(count).get(1, MINUTES);
      try (all) {
        figures.add("dead-" + count, "recovery-ms", (System.nanoTime() - start) / 1e6);
        addCalls(figures, "dead-" + count, redis.usage().since(before));
      }
    }
  }

  /** To Redis, members that are cut off before they can say goodbye have died. */
  private static void dieHolding(int count, String name, Redis redis) throws Exception {
    Logger log = Logger.getLogger("io.clusterlimiter");
    Level level = log.getLevel();
    try (TcpProxy proxy = redis.newProxy();
        Scope members = new Scope()) {
      String url = proxy.url();
      List<Permit> permits =
          Parallel.times(
              count,
              () ->
                  members
                      .own(RedisLimiter.builder(name, count).url(url).lease(SHORT_LEASE).build())
                      .acquire());
      if (!permits.stream().allMatch(Permit::isValid)) {
        throw new IllegalStateException("some members lost their lease before they were to die");
      }
      // Each member would warn of the cut.
      log.setLevel(Level.SEVERE);
      proxy.refuse();
    } finally {
      log.setLevel(level);
    }
  }

  private static void addCalls(Figures figures, String row, Usage usage) {
    figures.add(row, "calls", usage.scriptCalls());
    figures.add(row, "script-us", usage.scriptMicros() / usage.scriptCalls());
    figures.add(row, "cpu-us", usage.cpuMicros() / usage.scriptCalls());
  }

  /** Runs the Crowd workload with its own 40 members, and with a thousand, on default leases. */
  private static void measureCrowds(Run run) throws Exception {
    Figures figures = run.figures(CROWDS);
    for (int count : CROWD_SIZES) {
      Workload crowd = Workload.CROWD.withMembers(count);
      try (Scope scope = new Scope()) {
        Testbed.Team ours = run.testbed.join(Contender.OURS, Duration.ZERO, crowd, scope);
        Testbed.Team ideal = run.testbed.join(Contender.IDEAL, Duration.ZERO, crowd, scope);
        run.trial(Contender.OURS.label, crowd, ours, Settings.duration(run.settings.warmup), -1);
        // Long enough for each of a thousand to have a turn.
        Duration window = run.settings.window().multipliedBy(2);
        for (int round = 0; round < run.settings.rounds; round++) {
          Outcome got = run.trial(Contender.OURS.label, crowd, ours, window, round);
          Outcome best = run.trial(Contender.IDEAL.label, crowd, ideal, window, round);
          String row = Integer.toString(count);
          figures.add(row, OF_IDEAL, 100 * got.rate() / best.rate());
          figures.add(row, WorkloadSection.CALLS, got.usage().scriptCalls() / got.total());
        }
      }
    }
  }

  private static void measureLimiters(Run run) throws Exception {
    Figures figures = run.figures(LIMITERS);
    Redis redis = run.testbed.redis();
    // On a younger Redis each limiter would begin with a roll call.
    redis.awaitOlderThan(DEFAULT_LEASE);
    Set<Thread> threadsBefore = Thread.getAllStackTraces().keySet();
    long connectionsBefore = redis.connections();
    try (Scope scope = new Scope()) {
      List<Limiter> limiters = new ArrayList<>();
      for (int count : List.of(1, MANY)) {
        long memory = redis.usedMemory();
        IntStream.range(limiters.size(), count)
            .mapToObj(i -> scope.own(RedisLimiter.connect(redis.url(), "limiter-" + i, 10)))
            .forEach(limiters::add);
        for (Limiter limiter : limiters) {
          limiter.acquire().close();
        }
        // Lets idle units go back, so that only renewals are left.
        Thread.sleep(DEFAULT_LEASE.toMillis() / 5);
        Set<Thread> threads = new HashSet<>(Thread.getAllStackTraces().keySet());
        threads.removeAll(threadsBefore);
        String row = Integer.toString(count);
        figures.add(row, "threads", threads.size());
        figures.add(row, "connections", (double) (redis.connections() - connectionsBefore));
        figures.add(row, "redis-bytes-each", (double) (redis.usedMemory() - memory) / count);
      }
      for (int round = 0; round < run.settings.rounds; round++) {
        Usage before = redis.usage();
        // One period of renewal, whatever --seconds says, since the renewals may be bunched.
        Duration period = DEFAULT_LEASE.dividedBy(5);
        Thread.sleep(period.toMillis());
        double micros = redis.usage().since(before).cpuMicros();
        figures.add("idle", "cpu-us-per-second-each", micros / period.toSeconds() / MANY);
      }
    }
  }

  @Override
  public void report(Report report) {
    Figures members = report.figures(MEMBERS);
    Table calls =
        new Table("members", "µs in the script, a call", "calls measured", "ms to take over");
    if (!members.isEmpty()) {
      addRow(calls, "10, taking turns", members, "live-10");
      addRow(calls, "1,000, taking turns", members, "live-1000");
      addRow(calls, "10, just dead", members, "dead-10");
      addRow(calls, "1,000, just dead", members, "dead-1000");
    }
    report.add("Many members", calls);
    Samples base = members.get("live-10", "script-us");
    Samples live = members.get("live-1000", "script-us").over(base);
    Samples dead = members.get("dead-1000", "script-us").over(base);
    report.add(
        Target.atMost("Scale: 1,000 members", "a script call over one with 10", live, 2, "×"));
    report.add(
        Target.atMost("Scale: 1,000 just dead", "a script call over one with 10", dead, 2, "×"));

    addCrowds(report);

    Figures limiters = report.figures(LIMITERS);
    Table shared = new Table("on one URL", "1 limiter", "1,000 limiters");
    for (String measure : List.of("threads", "connections")) {
      Samples one = limiters.get("1", measure);
      Samples many = limiters.get("1000", measure);
      if (!limiters.isEmpty()) {
        shared.add(measure, one.brief(""), many.brief(""));
      }
      Samples added = many.with(one, (a, b) -> a - b);
      report.add(
          Target.atMost("Scale: 1,000 limiters", measure + " more than one has", added, 0, ""));
    }
    report.add("Many limiters", shared);
    report.add("Sizing", sizing(members, limiters));
  }

  private static void addCrowds(Report report) {
    Figures crowds = report.figures(CROWDS);
    Table table = new Table("members", "share of ideal", "script calls a grant");
    for (int count : crowds.isEmpty() ? List.<Integer>of() : CROWD_SIZES) {
      String row = Integer.toString(count);
      table.add(
          Samples.format(count),
          crowds.get(row, OF_IDEAL).withSpread("%"),
          crowds.get(row, WorkloadSection.CALLS).withSpread(""));
    }
    report.add("Crowds", table);
    String subject = "Crowd of 1,000";
    report.add(Target.atLeast(subject, "share of ideal", crowds.get("1000", OF_IDEAL), 95, "%"));
    Samples calls =
        crowds.get("1000", WorkloadSection.CALLS).over(crowds.get("40", WorkloadSection.CALLS));
    report.add(Target.atMost(subject, "script calls a grant over those of 40", calls, 1, "×"));
  }

  private static void addRow(Table table, String title, Figures figures, String row) {
    table.add(
        title,
        figures.get(row, "script-us").withSpread(""),
        figures.get(row, "calls").withSpread(""),
        figures.get(row, "recovery-ms").withSpread(""));
  }

  private static Table sizing(Figures members, Figures limiters) {
    Table table = new Table("load", "cost to Redis", "half a core carries");
    if (!limiters.isEmpty()) {
      Samples idle = limiters.get("idle", "cpu-us-per-second-each");
      table.add("A quiet member", idle.withSpread(" µs a second"), halfCore(idle, " members"));
      Samples bytes = limiters.get("1000", "redis-bytes-each");
      table.add("A limiter with one member", bytes.brief(" bytes"), "");
    }
    if (!members.isEmpty()) {
      Samples call = members.get("live-1000", "cpu-us");
      table.add(
          "A call among 1,000 waiting members",
          call.withSpread(" µs"),
          halfCore(call, " calls a second"));
    }
    return table;
  }

  private static String halfCore(Samples micros, String unit) {
    return micros.map(each -> 500_000 / each).brief(unit);
  }
}
