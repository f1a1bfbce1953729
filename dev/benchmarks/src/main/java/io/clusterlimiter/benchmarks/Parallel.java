package io.clusterlimiter.benchmarks;

import static java.util.concurrent.TimeUnit.MINUTES;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/** Runs blocking steps side by side, and gives up on any that hang. */
final class Parallel {
  private static final int THREADS = 16;

  private Parallel() {}

  interface Step<T, R> {
    R apply(T input) throws Exception;
  }

  static <T, R> List<R> map(List<T> inputs, Step<T, R> step)
      throws InterruptedException, ExecutionException {
    List<Callable<R>> tasks = new ArrayList<>();
    inputs.forEach(input -> tasks.add(() -> step.apply(input)));
    ExecutorService threads = Executors.newFixedThreadPool(THREADS);
    try {
      List<R> results = new ArrayList<>();
      for (Future<R> result : threads.invokeAll(tasks, 3, MINUTES)) {
        results.add(result.get());
      }
      return results;
    } finally {
      threads.shutdownNow();
    }
  }

  static void closeAll(List<? extends AutoCloseable> resources)
      throws InterruptedException, ExecutionException {
    map(
        resources,
        resource -> {
          resource.close();
          return resource;
        });
  }

  static <R> List<R> times(int count, Callable<R> step)
      throws InterruptedException, ExecutionException {
    return map(Collections.nCopies(count, step), Callable::call);
  }
}
