package io.clusterlimiter.reactor;

import io.clusterlimiter.Permit;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.reactivestreams.Subscription;
import reactor.core.CorePublisher;
import reactor.core.CoreSubscriber;
import reactor.core.publisher.Mono;
import reactor.core.publisher.Operators;
import reactor.util.context.Context;

/**
 * One subscription to limited work: it waits for the permit, stands between the work and the
 * subscriber, and gives the permit back.
 *
 * <p>Reactor's {@code using} would give it back at a cancel, while another thread may be just
 * starting the work. Here a cancel frees the permit only once the work has been told of it, and no
 * thread is inside a call that started it or asked it for elements.
 */
final class LimitedRun<T> implements CoreSubscriber<T>, Subscription {
  private final Supplier<CompletableFuture<Permit>> limiter;
  private final CorePublisher<T> work;
  private final CoreSubscriber<? super T> subscriber;

  /** The work's subscription: null until it begins, and a dead one after a cancel. */
  private final AtomicReference<@Nullable Subscription> upstream = new AtomicReference<>();

  /** What the subscriber has asked for, and the work has not been told of. */
  private final AtomicLong demand = new AtomicLong();

  private final AtomicBoolean cancelled = new AtomicBoolean();

  /**
   * Counts down three steps: the starting call returns, the work subscribes, a cancel returns. A
   * request in progress is one more.
   */
  private final AtomicInteger stepsToFree = new AtomicInteger(3);

  // Each side writes its own and then reads the other's, so a cancel always leaves the queue.
  private volatile @Nullable CompletableFuture<Permit> request;
  private volatile @Nullable Permit permit;

  LimitedRun(
      Supplier<CompletableFuture<Permit>> limiter,
      CorePublisher<T> work,
      CoreSubscriber<? super T> subscriber) {
    this.limiter = limiter;
    this.work = work;
    this.subscriber = subscriber;
  }

  void start() {
    subscriber.onSubscribe(this);
    ask();
  }

  private void ask() {
    if (cancelled.get()) {
      return;
    }
    CompletableFuture<Permit> asked;
    try {
      asked = limiter.get();
    } catch (RuntimeException closed) {
      refused(closed);
      return;
    }
    request = asked;
    var unused = asked.whenComplete(this::answered);
    if (cancelled.get()) {
      asked.cancel(false);
    }
  }

  private void answered(@Nullable Permit granted, @Nullable Throwable failure) {
    if (failure != null) {
      refused(failure);
    } else if (granted != null && (cancelled.get() || !granted.isValid())) {
      granted.close();
      ask();
    } else {
      permit = granted;
      begin();
    }
  }

  private void refused(Throwable failure) {
    if (!cancelled.get()) {
      subscriber.onError(failure);
    }
  }

  private void begin() {
    try {
      work.subscribe(this);
    } catch (Throwable fatal) {
      // Reactor throws some errors rather than signal them, and a future would swallow this one.
      stopWork();
      onError(fatal);
    } finally {
      step();
    }
  }

  private void passOnDemand() {
    Subscription started = upstream.get();
    if (started != null) {
      long elements = demand.getAndSet(0);
      // A synchronous source does its work within the request.
      if (elements > 0 && stepsToFree.getAndUpdate(left -> left == 0 ? 0 : left + 1) > 0) {
        try {
          started.request(elements);
        } finally {
          step();
        }
      }
    }
  }

  private void stopWork() {
    Subscription started = upstream.getAndSet(Operators.cancelledSubscription());
    if (started != null) {
      started.cancel();
    }
  }

  private void step() {
    if (stepsToFree.decrementAndGet() == 0) {
      free();
    }
  }

  private void free() {
    Permit held = permit;
    if (held != null) {
      held.close();
    }
  }

  // For the subscriber.

  @Override
  public void request(long elements) {
    if (Operators.validate(elements)) {
      demand.accumulateAndGet(elements, Operators::addCap);
      passOnDemand();
    }
  }

  @Override
  public void cancel() {
    if (cancelled.getAndSet(true)) {
      return;
    }
    try {
      CompletableFuture<Permit> asked = request;
      if (asked != null) {
        asked.cancel(false);
      }
      stopWork();
    } finally {
      step();
    }
  }

  // For the work. The permit goes back first, since the subscriber may at once want another.

  @Override
  public Context currentContext() {
    return subscriber.currentContext();
  }

  @Override
  public void onSubscribe(Subscription subscription) {
    try {
      if (upstream.compareAndSet(null, subscription)) {
        passOnDemand();
      } else {
        subscription.cancel();
      }
    } finally {
      step();
    }
  }

  @Override
  public void onNext(T element) {
    if (work instanceof Mono) {
      free();
    }
    subscriber.onNext(element);
  }

  @Override
  public void onError(Throwable failure) {
    free();
    subscriber.onError(failure);
  }

  @Override
  public void onComplete() {
    free();
    subscriber.onComplete();
  }
}
