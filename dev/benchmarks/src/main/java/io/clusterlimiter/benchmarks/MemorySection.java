package io.clusterlimiter.benchmarks;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.benchmarks.report.Figures;
import io.clusterlimiter.benchmarks.report.Report;
import io.clusterlimiter.benchmarks.report.Samples;
import io.clusterlimiter.benchmarks.report.Table;
import io.clusterlimiter.benchmarks.report.Target;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;

/** What waiters cost, and whether anything grows with use. */
final class MemorySection implements Section {
  static final String WAITERS = "waiters";
  private static final String VIRTUAL = "virtual-threads";
  private static final String GROWTH = "growth";

  static final String LOCAL = "local";
  static final String REDIS = "redis";
  static final String JDK = "jdk";

  private static final int WAITER_COUNT = 1_000_000;

  @Override
  public String name() {
    return "memory";
  }

  @Override
  public List<Part> parts() {
    return List.of(
        new Part(WAITERS, MemorySection::measureWaiters),
        new Part(VIRTUAL, MemorySection::measureVirtualThreads),
        new Part(GROWTH, MemorySection::measureGrowth));
  }

  private static void measureWaiters(Run run) throws Exception {
    Figures figures = run.figures(WAITERS);
    String url = run.testbed.redis().url();
    List<String> names = IntStream.range(0, 10).mapToObj(i -> WAITERS + "-" + i).toList();
    try (Scope scope = new Scope()) {
      addWaiters(figures, LOCAL, Parallel.map(names, name -> scope.own(LocalLimiter.of(1))));
      addWaiters(
          figures,
          REDIS,
          Parallel.map(names, name -> scope.own(RedisLimiter.connect(url, name, 1))));
    }
  }

  private record WaiterCost(double bytes, double cancelNanos) {}

  /**
   * Compares one long queue with ten short ones. With as many waiters in all, the caches and the
   * collector weigh the same on both, and only the queue's length differs.
   */
  private static void addWaiters(Figures figures, String row, List<Limiter> ten) throws Exception {
    for (Limiter limiter : ten) {
      limiter.setLimit(0);
    }
    queueAndCancel(ten, WAITER_COUNT / 10);
    figures.add(row, "cancel-ns-short", queueAndCancel(ten, WAITER_COUNT).cancelNanos);
    WaiterCost one = queueAndCancel(ten.subList(0, 1), WAITER_COUNT);
    figures.add(row, "cancel-ns-long", one.cancelNanos);
    figures.add(row, "bytes", one.bytes);
  }

  private static WaiterCost queueAndCancel(List<Limiter> paused, int count) throws Exception {
    List<CompletableFuture<Permit>> waiters = new ArrayList<>(count);
    long before = Heap.live();
    for (int i = 0; i < count; i++) {
      waiters.add(paused.get(i % paused.size()).acquireAsync(1));
    }
    long bytes = Heap.live() - before;
    paused.forEach(limiter -> requireWaiting(limiter, count / paused.size()));
    Collections.shuffle(waiters, new Random(1));
    // On a thread with a shallow stack, since each cancel records a stack trace.
    long nanos = Parallel.times(1, () -> cancelAll(waiters)).get(0);
    paused.forEach(limiter -> requireWaiting(limiter, 0));
    return new WaiterCost((double) bytes / count, (double) nanos / count);
  }

  private static long cancelAll(List<CompletableFuture<Permit>> waiters) {
    long start = System.nanoTime();
    while (!waiters.isEmpty()) {
      // Dropping each at once keeps a million stack traces from filling the heap.
      waiters.remove(waiters.size() - 1).cancel(false);
    }
    return System.nanoTime() - start;
  }

  private static void requireWaiting(Limiter limiter, int expected) {
    int waiting = limiter.stats().waiting();
    if (waiting != expected) {
      throw new IllegalStateException(waiting + " are waiting where " + expected + " should be");
    }
  }

  private static void measureVirtualThreads(Run run) throws Exception {
    Figures figures = run.figures(VIRTUAL);
    Optional<Path> jdk = Optional.ofNullable(run.settings.jdk25).or(Jdks::find25OrLater);
    if (jdk.isEmpty()) {
      System.err.println(VIRTUAL + " is skipped: found no JDK 25; name one with --jdk25");
      return;
    }
    String url = run.testbed.redis().url();
    for (VirtualThreads.Outcome outcome : VirtualThreads.runOn(jdk.get(), url)) {
      figures.add(outcome.limiter(), "served", outcome.served());
      figures.add(outcome.limiter(), "seconds", outcome.seconds());
      figures.add(outcome.limiter(), "peak", outcome.peak());
      run.checkCap(outcome.limiter() + " in " + VIRTUAL, outcome.peak(), VirtualThreads.LIMIT);
    }
  }

  /** Has more members than units, since otherwise Redis would have nothing to do. */
  private static void measureGrowth(Run run) throws Exception {
    Figures figures = run.figures(GROWTH);
    try (Scope scope = new Scope()) {
      Redis redis = run.testbed.redis();
      List<Limiter> members = new ArrayList<>();
      for (int i = 0; i < 3; i++) {
        members.add(run.testbed.connect(RedisLimiter.builder(GROWTH, 2), redis.url(), scope));
      }
      acquireInAll(members, 1_000_000);
      // Redis allocates for each command's statistics on its first use, ours for looking included.
      redis.usedMemory();
      Usage usage = redis.usage();
      long heap = Heap.live();
      long memory = redis.usedMemory();
      acquireInAll(members, 10_000_000);
      figures.add(REDIS, "heap-kib", (Heap.live() - heap) / 1024.0);
      figures.add(REDIS, "redis-kib", (redis.usedMemory() - memory) / 1024.0);
      figures.add(REDIS, "script-calls", redis.usage().since(usage).scriptCalls());
    }
  }

  private static void acquireInAll(List<Limiter> members, long total) throws Exception {
    AtomicLong left = new AtomicLong(total);
    Parallel.map(
        members,
        member -> {
          while (left.getAndDecrement() > 0) {
            member.acquire().close();
          }
          return member;
        });
  }

  @Override
  public void report(Report report) {
    Table table = new Table("measure", "local limiter", "Redis limiter", "JDK fair");
    Figures waiters = report.figures(WAITERS);
    Figures virtual = report.figures(VIRTUAL);
    Figures growth = report.figures(GROWTH);
    addRow(table, "Bytes a waiter, 1,000,000 async waiters", waiters, "bytes");
    addRow(table, "ns a cancel, ten queues of 100,000", waiters, "cancel-ns-short");
    addRow(table, "ns a cancel, one queue of 1,000,000", waiters, "cancel-ns-long");
    addRow(table, "Seconds to serve 100,000 virtual threads", virtual, "seconds");
    addRow(table, "Their peak, at a limit of 1,000", virtual, "peak");
    addRow(table, "Heap growth over 10,000,000 acquires, KiB", growth, "heap-kib");
    addRow(table, "Redis's growth meanwhile, KiB", growth, "redis-kib");
    addRow(table, "Script calls meanwhile", growth, "script-calls");
    report.add("Memory", table);

    for (String row : List.of(LOCAL, REDIS)) {
      String subject = row.equals(LOCAL) ? "Memory: local" : "Memory: Redis";
      Samples cancel = waiters.get(row, "cancel-ns-long").over(waiters.get(row, "cancel-ns-short"));
      Samples served = virtual.get(row, "served");
      report.add(Target.atMost(subject, "an async waiter", waiters.get(row, "bytes"), 128, " B"));
      report.add(Target.atMost(subject, "a cancel among 1,000,000 over 100,000", cancel, 2, "×"));
      report.add(
          Target.atLeast(subject, "virtual threads served", served, VirtualThreads.COUNT, ""));
    }
    String subject = "Memory: 10,000,000 acquires";
    report.add(Target.atMost(subject, "heap growth", growth.get(REDIS, "heap-kib"), 256, " KiB"));
    report.add(
        Target.atMost(subject, "Redis's growth", growth.get(REDIS, "redis-kib"), 64, " KiB"));
  }

  private static void addRow(Table table, String title, Figures figures, String measure) {
    if (!figures.isEmpty()) {
      table.add(
          title,
          figures.get(LOCAL, measure).withSpread(""),
          figures.get(REDIS, measure).withSpread(""),
          figures.get(JDK, measure).withSpread(""));
    }
  }
}
