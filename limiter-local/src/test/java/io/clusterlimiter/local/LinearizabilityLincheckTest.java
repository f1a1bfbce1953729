package io.clusterlimiter.local;

import static java.util.concurrent.CompletableFuture.completedFuture;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.Permit;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import org.jetbrains.lincheck.datastructures.IntGen;
import org.jetbrains.lincheck.datastructures.Operation;
import org.jetbrains.lincheck.datastructures.Param;
import org.jetbrains.lincheck.datastructures.ThreadIdGen;
import org.junit.jupiter.api.Test;

/** Lincheck interleaves calls on the engine, and compares the results with {@link Model}'s. */
@Param(name = "thread", gen = ThreadIdGen.class)
@Param(name = "weight", gen = IntGen.class, conf = "1:2")
@Param(name = "limit", gen = IntGen.class, conf = "0:3")
public class LinearizabilityLincheckTest {
  private static final int LIMIT = 2;

  /** Lincheck's two threads, and the parts before and after them. */
  private static final int THREADS = 4;

  private final Limiter limiter = Lincheck.limiter(LIMIT, Runnable::run);
  private final List<Deque<CompletableFuture<Permit>>> requests = onePerThread();

  @Test
  void concurrentCallsActAsIfMadeOneAtATime() {
    Lincheck.check(
        getClass(),
        Model.class,
        "> tryAcquire 1 2 | tryAcquire 2 1 > stats",
        "> tryAcquire 1 1 | setLimit 0 > stats",
        "tryAcquire 1 2 > end 1 | request 2 1 > stats",
        "tryAcquire 1 1 > end 1 | setLimit 1; tryAcquire 2 1 > stats",
        "tryAcquire 0 1 > request 1 2 | tryAcquire 2 1 > stats",
        "tryAcquire 1 2; request 2 2; request 3 1 > end 1 | end 2 > stats",
        "tryAcquire 0 1 > request 1 2 | setLimit 1 > stats");
  }

  @Operation
  public boolean tryAcquire(
      @Param(name = "thread") int thread, @Param(name = "weight") int weight) {
    Optional<Permit> permit = limiter.tryAcquire(weight);
    return permit.isPresent() && requests.get(thread).add(completedFuture(permit.get()));
  }

  @Operation
  public void request(@Param(name = "thread") int thread, @Param(name = "weight") int weight) {
    requests.get(thread).add(limiter.acquireAsync(weight));
  }

  /** Ends the thread's oldest request by cancelling or closing. */
  @Operation
  public void end(@Param(name = "thread") int thread) {
    CompletableFuture<Permit> request = requests.get(thread).poll();
    if (request != null && !request.cancel(false) && !request.isCompletedExceptionally()) {
      request.join().close();
    }
  }

  @Operation
  public void setLimit(@Param(name = "limit") int limit) {
    limiter.setLimit(limit);
  }

  @Operation
  public List<Integer> stats() {
    LimiterStats stats = limiter.stats();
    return List.of(stats.limit(), stats.inUse(), stats.waiting());
  }

  private static <T> List<Deque<T>> onePerThread() {
    List<Deque<T>> queues = new ArrayList<>();
    for (int i = 0; i < THREADS; i++) {
      queues.add(new ArrayDeque<>());
    }
    return queues;
  }

  /** The rules of a limiter, for one caller at a time. */
  public static class Model {
    private final List<Deque<Request>> requests = onePerThread();
    private final Deque<Request> queue = new ArrayDeque<>();
    private final List<Request> granted = new ArrayList<>();
    private int limit = LIMIT;

    public boolean tryAcquire(int thread, int weight) {
      boolean room = queue.isEmpty() && inUse() + weight <= limit;
      if (room) {
        request(thread, weight);
      }
      return room;
    }

    public void request(int thread, int weight) {
      Request request = new Request(weight);
      requests.get(thread).add(request);
      queue.add(request);
      serve();
    }

    public void end(int thread) {
      Request request = requests.get(thread).poll();
      queue.remove(request);
      granted.remove(request);
      serve();
    }

    public void setLimit(int limit) {
      this.limit = limit;
      serve();
    }

    public List<Integer> stats() {
      return List.of(limit, inUse(), queue.size());
    }

    private int inUse() {
      return granted.stream().mapToInt(request -> request.weight).sum();
    }

    private void serve() {
      queue.removeIf(request -> limit > 0 && request.weight > limit);
      while (!queue.isEmpty() && inUse() + queue.element().weight <= limit) {
        granted.add(queue.remove());
      }
    }
  }

  /** Not a record: two requests of one weight are different requests. */
  private static final class Request {
    final int weight;

    Request(int weight) {
      this.weight = weight;
    }
  }
}
