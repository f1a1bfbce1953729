package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.MINUTES;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;
import java.util.stream.LongStream;
import org.HdrHistogram.AtomicHistogram;
import org.HdrHistogram.Histogram;

/** One stretch of a workload on one contender: a ramp, the measured window, and a drain. */
final class Trial {
  /** Long enough for the threads to queue up and for units to spread over the members. */
  static final Duration RAMP = Duration.ofMillis(250);

  private static final Duration RAMP_PER_MEMBER = Duration.ofMillis(3);

  private enum Phase {
    RAMP,
    WINDOW,
    DRAIN
  }

  /**
   * What happened in the window.
   *
   * @param grants by member
   * @param waits in nanoseconds; empty for a workload with no hold
   * @param peak the most holders at once, ramp and drain included; 0 if they were not counted
   */
  record Outcome(List<Long> grants, double seconds, Histogram waits, int peak, Usage usage) {
    long total() {
      return grants.stream().mapToLong(Long::longValue).sum();
    }

    double rate() {
      return total() / seconds;
    }
  }

  private final Workload workload;
  private final Witness witness = new Witness();
  private final Histogram waits = new AtomicHistogram(MINUTES.toNanos(60), 3);
  private final CountDownLatch go = new CountDownLatch(1);
  private volatile Phase phase = Phase.RAMP;
  private volatile long windowEnd;

  private Trial(Workload workload) {
    this.workload = workload;
  }

  /**
   * Runs the workload.
   *
   * @param server reads the server's running totals
   * @param seed gives every contender of a round the same think times
   */
  static Outcome run(
      Workload workload, List<Member> members, Duration window, Supplier<Usage> server, long seed)
      throws InterruptedException, ExecutionException, TimeoutException {
    return new Trial(workload).run(members, window, server, new SplittableRandom(seed));
  }

  private Outcome run(
      List<Member> members, Duration window, Supplier<Usage> server, SplittableRandom random)
      throws InterruptedException, ExecutionException, TimeoutException {
    List<Worker> workers = new ArrayList<>();
    try {
      for (int i = 0; i < members.size(); i++) {
        for (int t = 0; t < workload.threads().get(i); t++) {
          workers.add(start(i, members.get(i), random.split()));
        }
      }
      go.countDown();
      pause(Math.max(RAMP.toNanos(), members.size() * RAMP_PER_MEMBER.toNanos()));
      Usage before = server.get();
      long start = System.nanoTime();
      phase = Phase.WINDOW;
      pause(window.toNanos());
      windowEnd = System.nanoTime();
      phase = Phase.DRAIN;
      double seconds = (System.nanoTime() - start) / 1e9;
      Usage usage = server.get().since(before);
      long[] grants = new long[members.size()];
      for (Worker worker : workers) {
        grants[worker.member] += worker.grants.get(1, MINUTES);
      }
      return new Outcome(
          LongStream.of(grants).boxed().toList(), seconds, waits, witness.peak(), usage);
    } finally {
      phase = Phase.DRAIN;
      workers.forEach(worker -> worker.grants.cancel(true));
    }
  }

  private record Worker(int member, FutureTask<Long> grants) {}

  private Worker start(int index, Member member, SplittableRandom random) {
    FutureTask<Long> task =
        new FutureTask<>(
            () -> {
              go.await();
              return workload.hold().isZero() ? spin(member) : work(member, random);
            });
    Thread thread = new Thread(task, "worker-of-member-" + index);
    thread.setDaemon(true);
    thread.start();
    return new Worker(index, task);
  }

  /** Counts grants and nothing else: a clock and a shared counter would cost more than they do. */
  private long spin(Member member) throws Exception {
    long grants = 0;
    for (Phase now = phase; now != Phase.DRAIN; now = phase) {
      member.acquire().close();
      if (now == Phase.WINDOW) {
        grants++;
      }
    }
    return grants;
  }

  private long work(Member member, SplittableRandom random) throws Exception {
    long grants = 0;
    while (phase != Phase.DRAIN) {
      long asked = System.nanoTime();
      AutoCloseable permit = member.acquire();
      try (permit) {
        witness.enter();
        long granted = System.nanoTime();
        Phase now = phase;
        if (now == Phase.WINDOW) {
          grants++;
          waits.recordValue(granted - asked);
        } else if (now == Phase.DRAIN && windowEnd - asked > 0) {
          // Leaving out those who still waited at the end would hide just the starved.
          waits.recordValue(windowEnd - asked);
        }
        if (now != Phase.DRAIN) {
          pause(granted + workload.drawHold(random) - System.nanoTime());
        }
        witness.leave();
      }
      pause((long) (random.nextExponential() * workload.meanThink().toNanos()));
    }
    return grants;
  }

  /** Sleeps finer than JDK 17's {@code Thread.sleep}, and through any left-over unpark. */
  static void pause(long nanos) {
    long deadline = System.nanoTime() + nanos;
    for (long left = nanos; left > 0; left = deadline - System.nanoTime()) {
      LockSupport.parkNanos(left);
    }
  }
}
