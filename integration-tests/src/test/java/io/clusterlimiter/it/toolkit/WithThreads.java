package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.logging.Handler;
import java.util.logging.LogRecord;
import java.util.logging.Logger;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;

/** A thread pool for each test, and a record of what escapes its threads or is logged. */
abstract class WithThreads {
  private static final Logger TOOLKIT_LOG = Logger.getLogger("io.clusterlimiter.toolkit");

  final List<Throwable> uncaught = new CopyOnWriteArrayList<>();
  final List<LogRecord> logged = new CopyOnWriteArrayList<>();

  final ExecutorService pool =
      Executors.newCachedThreadPool(
          task -> {
            Thread thread = new Thread(task);
            thread.setDaemon(true);
            thread.setUncaughtExceptionHandler((unused, failure) -> uncaught.add(failure));
            return thread;
          });

  private final Handler recorder =
      new Handler() {
        @Override
        public void publish(LogRecord record) {
          logged.add(record);
        }

        @Override
        public void flush() {}

        @Override
        public void close() {}
      };

  @BeforeEach
  void recordLog() {
    TOOLKIT_LOG.setUseParentHandlers(false);
    TOOLKIT_LOG.addHandler(recorder);
  }

  @AfterEach
  void stop() {
    pool.shutdownNow();
    TOOLKIT_LOG.removeHandler(recorder);
    TOOLKIT_LOG.setUseParentHandlers(true);
  }

  static <T> T get(Future<T> future) throws Exception {
    return future.get(PATIENCE.toSeconds(), SECONDS);
  }

  static Throwable causeOf(Future<?> future) {
    Throwable thrown = catchThrowable(() -> get(future));
    assertThat(thrown).isInstanceOf(ExecutionException.class);
    return thrown.getCause();
  }

  /** Runs {@code call} on the pool, and returns once its thread is parked. */
  <T> Future<T> blockedIn(Callable<T> call) throws InterruptedException {
    CompletableFuture<Thread> caller = new CompletableFuture<>();
    Future<T> future =
        pool.submit(
            () -> {
              caller.complete(Thread.currentThread());
              return call.call();
            });
    Thread thread = resultOf(caller);
    eventually(
        () -> assertThat(thread.getState()).isIn(Thread.State.WAITING, Thread.State.TIMED_WAITING));
    assertThat(future).isNotDone();
    return future;
  }

  /** Checks that something stays true, where no event marks that it will not change. */
  static void throughout(Duration period, Runnable assertion) {
    long start = System.nanoTime();
    eventually(
        () -> {
          try {
            assertion.run();
          } catch (AssertionError e) {
            throw new IllegalStateException("Did not stay true", e);
          }
          assertThat(System.nanoTime() - start).isGreaterThan(period.toNanos());
        });
  }
}
