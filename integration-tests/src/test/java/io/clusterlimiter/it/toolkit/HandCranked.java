package io.clusterlimiter.it.toolkit;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.concurrent.BlockingDeque;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingDeque;

/** An executor that runs a task only when the test says so, on the test's thread. */
final class HandCranked implements Executor {
  private final BlockingDeque<Runnable> tasks = new LinkedBlockingDeque<>();

  @Override
  public void execute(Runnable task) {
    tasks.add(task);
  }

  void awaitTasks(int count) {
    eventually(() -> assertThat(tasks).hasSize(count));
  }

  /** Waits for a task and runs the newest, which is the worst order for the code under test. */
  void runNewest() throws InterruptedException {
    Runnable task = tasks.pollLast(PATIENCE.toSeconds(), SECONDS);
    assertThat(task).as("a task for the executor").isNotNull();
    task.run();
  }
}
