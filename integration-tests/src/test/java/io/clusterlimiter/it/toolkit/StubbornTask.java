package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.SECONDS;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;

/** A task that notes an interrupt but ends only when the test lets it. */
final class StubbornTask implements Runnable {
  private final CompletableFuture<Void> started = new CompletableFuture<>();
  private final CompletableFuture<Void> interrupted = new CompletableFuture<>();
  private final CountDownLatch mayEnd = new CountDownLatch(1);

  @Override
  public void run() {
    started.complete(null);
    while (true) {
      try {
        mayEnd.await(2 * PATIENCE.toSeconds(), SECONDS);
        return;
      } catch (InterruptedException e) {
        interrupted.complete(null);
      }
    }
  }

  void awaitStart() throws InterruptedException {
    resultOf(started);
  }

  void awaitInterrupt() throws InterruptedException {
    resultOf(interrupted);
  }

  boolean hasStarted() {
    return started.isDone();
  }

  boolean wasInterrupted() {
    return interrupted.isDone();
  }

  void end() {
    mayEnd.countDown();
  }
}
