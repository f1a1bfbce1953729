package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.MINUTES;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.SplittableRandom;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeoutException;
import org.HdrHistogram.AtomicHistogram;
import org.HdrHistogram.Histogram;

/**
 * One stretch of requests that arrive at random, whether or not earlier ones are done. A member's
 * threads take its requests in turn, and each sleeps until its own is due.
 */
final class OpenTrial {
  /**
   * How requests come.
   *
   * @param load the units that they would keep in use, as a part of the limit
   * @param waits whether they wait for room, or only try
   */
  record Traffic(Workload workload, double load, boolean waits) {}

  /**
   * What became of the requests that were due in the window. Times are in nanoseconds.
   *
   * @param waits of those served, or still waiting at the end, from when each was due
   * @param refusals the time inside each call that was refused
   */
  record Outcome(
      long requests, long served, Histogram waits, Histogram refusals, int peak, Usage usage) {}

  /** Its time counts from the opening of the window, and is negative during the ramp. */
  private record Request(long dueAt, long hold) {}

  private final Traffic traffic;
  private final long window;
  private final Witness witness = new Witness();
  private final Histogram waits = new AtomicHistogram(MINUTES.toNanos(60), 3);
  private final Histogram refusals = new AtomicHistogram(MINUTES.toNanos(60), 3);
  private final CountDownLatch go = new CountDownLatch(1);
  private volatile long opensAt;

  OpenTrial(Traffic traffic, Duration window) {
    this.traffic = traffic;
    this.window = window.toNanos();
  }

  /** Runs once. The seed gives every contender of a round the same requests. */
  Outcome run(Testbed.Team team, long seed)
      throws InterruptedException, ExecutionException, TimeoutException {
    SplittableRandom random = new SplittableRandom(seed);
    ExecutorService threads = Executors.newCachedThreadPool();
    try {
      List<Future<Long>> workers = new ArrayList<>();
      long requests = 0;
      for (int i = 0; i < team.members().size(); i++) {
        Member member = team.members().get(i);
        Queue<Request> schedule = schedule(random);
        requests += schedule.stream().filter(request -> request.dueAt >= 0).count();
        for (int t = 0; t < traffic.workload.threads().get(i); t++) {
          workers.add(threads.submit(() -> work(member, schedule)));
        }
      }
      opensAt = System.nanoTime() + 2 * Trial.RAMP.toNanos();
      go.countDown();
      Trial.pause(-now());
      Usage before = team.server().get();
      Trial.pause(window - now());
      Usage usage = team.server().get().since(before);
      long served = 0;
      for (Future<Long> worker : workers) {
        served += worker.get(1, MINUTES);
      }
      return new Outcome(requests, served, waits, refusals, witness.peak(), usage);
    } finally {
      threads.shutdownNow();
    }
  }

  private Queue<Request> schedule(SplittableRandom random) {
    Workload workload = traffic.workload;
    double unitsEach = traffic.load * workload.limit() / workload.threads().size();
    double meanGap = workload.hold().toNanos() / unitsEach;
    Queue<Request> schedule = new ConcurrentLinkedQueue<>();
    for (long at = -Trial.RAMP.toNanos(); at < window; ) {
      schedule.add(new Request(at, workload.drawHold(random)));
      at += (long) (meanGap * random.nextExponential());
    }
    return schedule;
  }

  private long work(Member member, Queue<Request> schedule) throws Exception {
    go.await();
    long served = 0;
    for (Request request; (request = schedule.poll()) != null; ) {
      Trial.pause(request.dueAt - now());
      served += serve(member, request) && request.dueAt >= 0 ? 1 : 0;
    }
    return served;
  }

  /** Returns whether it got a unit before the window closed. */
  private boolean serve(Member member, Request request) throws Exception {
    long asked = now();
    if (asked >= window) {
      record(waits, request, window - request.dueAt); // No thread was free for it.
      return false;
    }
    AutoCloseable permit = traffic.waits ? member.acquire() : member.tryAcquire();
    long answered = now();
    if (permit == null) {
      record(refusals, request, answered - asked);
      return false;
    }
    try (permit) {
      witness.enter();
      record(waits, request, Math.min(answered, window) - request.dueAt);
      Trial.pause(Math.min(answered + request.hold, window) - now());
      witness.leave();
    }
    return answered < window;
  }

  private static void record(Histogram times, Request request, long nanos) {
    if (request.dueAt >= 0) {
      times.recordValue(nanos);
    }
  }

  private long now() {
    return System.nanoTime() - opensAt;
  }
}
