package io.clusterlimiter.redis;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.lettuce.core.resource.DefaultEventLoopGroupProvider;
import io.lettuce.core.resource.EventLoopGroupProvider;
import io.lettuce.core.resource.ThreadFactoryProvider;
import io.lettuce.core.resource.Transports;
import io.netty.channel.EventLoop;
import io.netty.util.Timeout;
import io.netty.util.Timer;
import io.netty.util.TimerTask;
import io.netty.util.concurrent.DefaultThreadFactory;
import io.netty.util.concurrent.SingleThreadEventExecutor;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The one thread of a link. It does the I/O, serves as Lettuce's timer and executor, and alone
 * touches the link's state, which therefore has no locks.
 *
 * <p>Time-outs are counted in its ticks and not on a clock. A pause of the JVM, or a long wait for
 * classes to load, is then one tick, and is not blamed on Redis.
 */
final class IoThread implements Timer {
  private static final long TICK_MILLIS = 50;
  private static final long CLOSE_MILLIS = 5_000;
  private static final System.Logger LOG = System.getLogger(IoThread.class.getPackageName());

  private final EventLoopGroupProvider provider;
  private final EventLoop loop;
  private volatile @Nullable Thread thread;
  private long ticks;

  IoThread() {
    ThreadFactory daemons = new DefaultThreadFactory("cluster-limiter-io", true);
    ThreadFactory remembering =
        task -> {
          Thread created = daemons.newThread(task);
          thread = created;
          return created;
        };
    ThreadFactoryProvider threads = pool -> remembering;
    provider = new DefaultEventLoopGroupProvider(1, threads);
    loop = provider.allocate(Transports.eventLoopGroupClass()).next();
  }

  /** Returns how many ticks, counted from any moment, surely span {@code duration}. */
  static long ticksIn(Duration duration) {
    return (duration.toMillis() + TICK_MILLIS - 1) / TICK_MILLIS + 1;
  }

  EventLoopGroupProvider provider() {
    return provider;
  }

  EventLoop loop() {
    return loop;
  }

  long now() {
    return ticks;
  }

  @SuppressWarnings("FutureReturnValueIgnored") // It ends with the loop, and cannot fail.
  void onEachTick(Runnable task) {
    Runnable tick =
        () -> {
          ticks++;
          guard(task);
        };
    loop.scheduleWithFixedDelay(tick, TICK_MILLIS, TICK_MILLIS, MILLISECONDS);
  }

  /** Runs code whose failure must not stop the link that other limiters depend on. */
  static void guard(Runnable task) {
    try {
      task.run();
    } catch (RuntimeException e) {
      LOG.log(Level.ERROR, "Unexpected failure on the Redis I/O thread", e);
    }
  }

  /**
   * Runs what is queued and then {@code last}, closes every socket, and awaits the thread's end.
   */
  @SuppressWarnings("FutureReturnValueIgnored") // Joining the thread waits for more.
  void close(Runnable last) {
    loop.execute(
        () -> {
          guard(last);
          // Netty 4.2 closes the sockets only if its loop turns once more. A hook that runs within
          // a quiet period, however short, makes it do so.
          ((SingleThreadEventExecutor) loop).addShutdownHook(() -> {});
          loop.parent().shutdownGracefully(1, MILLISECONDS.toNanos(CLOSE_MILLIS), NANOSECONDS);
        });
    Thread running = thread;
    if (running != null && !loop.inEventLoop()) {
      try {
        running.join(CLOSE_MILLIS);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
      }
    }
  }

  @Override
  public Timeout newTimeout(TimerTask task, long delay, TimeUnit unit) {
    return new Scheduled(task, unit.toNanos(delay));
  }

  @Override
  public Set<Timeout> stop() {
    return Set.of();
  }

  private final class Scheduled implements Timeout {
    private final TimerTask task;
    private final Future<?> future;

    Scheduled(TimerTask task, long nanos) {
      this.task = task;
      this.future = loop.schedule(this::fire, nanos, NANOSECONDS);
    }

    private boolean fire() throws Exception {
      task.run(this);
      return true;
    }

    @Override
    public Timer timer() {
      return IoThread.this;
    }

    @Override
    public TimerTask task() {
      return task;
    }

    @Override
    public boolean isExpired() {
      return future.isDone() && !future.isCancelled();
    }

    @Override
    public boolean isCancelled() {
      return future.isCancelled();
    }

    @Override
    public boolean cancel() {
      return future.cancel(false);
    }
  }
}
