package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.beans.factory.config.BeanFactoryPostProcessor;
import org.springframework.beans.factory.config.ConfigurableListableBeanFactory;
import org.springframework.core.PriorityOrdered;

/**
 * Closes the starter's limiters after every other bean, each once its last permit is closed.
 *
 * <p>Spring destroys beans in the reverse of the order in which it made them, also when start-up
 * fails. This is a factory post-processor only in order to be made first.
 */
final class LimiterShutdown implements BeanFactoryPostProcessor, PriorityOrdered, DisposableBean {
  private static final System.Logger LOG = System.getLogger(LimiterShutdown.class.getName());

  /**
   * How long shutdown waits for a limiter that is in use. The JVM may end right afterwards, and an
   * open member needs about a second to give back its idle units.
   */
  private static final Duration LINGER = Duration.ofMillis(1500);

  private static final long LOOK_EVERY_MILLIS = 20;

  // Guarded by this.
  private final List<ManagedLimiter> open = new ArrayList<>();
  private final List<Runnable> lastSteps = new ArrayList<>();

  synchronized ManagedLimiter manage(Limiter limiter) {
    ManagedLimiter managed = new ManagedLimiter(limiter);
    open.add(managed);
    return managed;
  }

  synchronized void afterTheLimiters(Runnable step) {
    lastSteps.add(step);
  }

  @Override
  public void destroy() throws InterruptedException {
    stillOpen().forEach(ManagedLimiter::retire);
    if (closeIdle()) {
      return;
    }
    Thread closer = new Thread(this::closeWhenIdle, "cluster-limiter-shutdown");
    closer.setDaemon(true);
    closer.start();
    closer.join(LINGER.toMillis());
    for (Limiter limiter : stillOpen()) {
      LOG.log(Level.WARNING, limiter + " stays open until its permits are closed or the JVM ends");
    }
  }

  private void closeWhenIdle() {
    // The end of the work may be the end of the JVM, which would not wait for this thread.
    Thread atExit = new Thread(this::closeIdle, "cluster-limiter-exit");
    unlessExiting(() -> Runtime.getRuntime().addShutdownHook(atExit));
    try {
      while (!closeIdle()) {
        Thread.sleep(LOOK_EVERY_MILLIS);
      }
      unlessExiting(() -> Runtime.getRuntime().removeShutdownHook(atExit));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  /** Closes the limiters that nobody uses, and returns whether that was all of them. */
  private synchronized boolean closeIdle() {
    for (ManagedLimiter limiter : stillOpen()) {
      if (limiter.isIdle()) {
        open.remove(limiter);
        limiter.close();
      }
    }
    if (open.isEmpty()) {
      lastSteps.forEach(Runnable::run);
      lastSteps.clear();
    }
    return open.isEmpty();
  }

  private synchronized List<ManagedLimiter> stillOpen() {
    return List.copyOf(open);
  }

  private static void unlessExiting(Runnable changeHooks) {
    try {
      changeHooks.run();
    } catch (IllegalStateException e) {
      LOG.log(Level.TRACE, "The JVM is ending already", e);
    }
  }

  @Override
  public void postProcessBeanFactory(ConfigurableListableBeanFactory beans) {}

  @Override
  public int getOrder() {
    return HIGHEST_PRECEDENCE;
  }
}
