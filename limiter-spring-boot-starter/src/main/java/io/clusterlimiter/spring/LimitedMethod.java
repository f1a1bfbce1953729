package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStats;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.Permit;
import io.clusterlimiter.toolkit.AsyncWork;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Flow;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.TimeUnit;
import org.aopalliance.intercept.MethodInvocation;
import org.jspecify.annotations.Nullable;
import org.springframework.core.KotlinDetector;
import org.springframework.core.ReactiveAdapterRegistry;
import org.springframework.core.annotation.AnnotatedElementUtils;
import org.springframework.scheduling.annotation.Async;
import org.springframework.util.ReflectionUtils;

/** How calls to one {@link Limited} method wait for, hold and release their permit. */
final class LimitedMethod {
  private final Limiter whole;
  private final @Nullable KeyExpression key;
  private final int weight;
  private final @Nullable Duration maxWait;
  private final boolean returnsStage;
  private final boolean hasOwnThread;

  /** Refuses a method that would run outside the cap while appearing to be under it. */
  LimitedMethod(
      Method method,
      Limiter whole,
      @Nullable KeyExpression key,
      int weight,
      @Nullable Duration maxWait) {
    this.whole = whole;
    this.key = key;
    this.weight = weight;
    this.maxWait = maxWait;
    Class<?> type = method.getReturnType();
    this.returnsStage = type == CompletableFuture.class || type == CompletionStage.class;
    this.hasOwnThread =
        AnnotatedElementUtils.hasAnnotation(method, Async.class)
            || AnnotatedElementUtils.hasAnnotation(method.getDeclaringClass(), Async.class);

    int hidden = method.getModifiers() & (Modifier.PRIVATE | Modifier.STATIC | Modifier.FINAL);
    if (hidden != 0) {
      throw new InvalidSettingException(
          describe(method) + " cannot work, as the method is " + Modifier.toString(hidden));
    }
    if (!returnsStage && (endsLater(type) || KotlinDetector.isSuspendingFunction(method))) {
      throw new InvalidSettingException(
          describe(method)
              + " cannot tell when the method's work ends. Return CompletableFuture,"
              + " CompletionStage or a plain result, not "
              + type.getSimpleName());
    }
  }

  private static boolean endsLater(Class<?> type) {
    return Future.class.isAssignableFrom(type)
        || CompletionStage.class.isAssignableFrom(type)
        || Flow.Publisher.class.isAssignableFrom(type)
        || ReactiveAdapterRegistry.getSharedInstance().getAdapter(type) != null;
  }

  static String describe(Method method) {
    return "@Limited on " + method.getDeclaringClass().getSimpleName() + "." + method.getName();
  }

  @SuppressWarnings("FutureReturnValueIgnored") // The proxy returns it to the caller.
  @Nullable Object invoke(MethodInvocation call) throws Throwable {
    if (!returnsStage) {
      Permit permit = acquire(limiterFor(call), call);
      try (permit) {
        return call.proceed();
      }
    }
    try {
      Limiter limiter = limiterFor(call);
      // Waiting in a future would move an @Async method off its executor.
      return hasOwnThread || Duration.ZERO.equals(maxWait)
          ? holdUntilDone(acquire(limiter, call), call)
          : queue(limiter, call);
    } catch (InterruptedException | RuntimeException e) {
      return CompletableFuture.failedFuture(e);
    }
  }

  private Limiter limiterFor(MethodInvocation call) {
    return key == null ? whole : key.viewFor(call.getArguments());
  }

  private Permit acquire(Limiter limiter, MethodInvocation call) throws InterruptedException {
    try {
      return maxWait == null
          ? limiter.acquire(weight)
          : limiter.tryAcquire(weight, maxWait).orElseThrow(() -> noRoom(limiter));
    } catch (InterruptedException e) {
      if (!returnsStage
          && ReflectionUtils.declaresException(call.getMethod(), InterruptedException.class)) {
        throw e;
      }
      Thread.currentThread().interrupt();
      throw new RejectedExecutionException(limiter.name() + ": interrupted while waiting", e);
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored") // The callback cannot fail.
  private static CompletableFuture<Object> holdUntilDone(Permit permit, MethodInvocation call) {
    CompletionStage<Object> work = start(call);
    // A copy, because cancelling the stage that closes the permit would skip the closing.
    CompletableFuture<Object> outcome =
        work.whenComplete((result, failure) -> permit.close()).toCompletableFuture().copy();
    outcome.whenComplete((result, failure) -> work.toCompletableFuture().cancel(true));
    return outcome;
  }

  @SuppressWarnings("FutureReturnValueIgnored") // The callbacks cannot fail.
  private CompletableFuture<Object> queue(Limiter limiter, MethodInvocation call) {
    if (maxWait == null) {
      return AsyncWork.call(limiter, weight, permit -> start(call));
    }
    // The grant and the timer race to complete this, so the timer never cuts work that has begun.
    CompletableFuture<Boolean> inTime = new CompletableFuture<>();
    CompletableFuture<Object> outcome =
        AsyncWork.call(
            limiter,
            weight,
            permit ->
                inTime.complete(true)
                    ? start(call)
                    : CompletableFuture.failedFuture(timedOut(limiter)));
    outcome.whenComplete((result, failure) -> inTime.complete(true));
    inTime
        .completeOnTimeout(false, TimeUnit.NANOSECONDS.convert(maxWait), TimeUnit.NANOSECONDS)
        .thenAccept(
            granted -> {
              if (!granted) {
                outcome.completeExceptionally(timedOut(limiter));
              }
            });
    return outcome;
  }

  @SuppressWarnings("unchecked") // The result passes through unread.
  private static CompletionStage<Object> start(MethodInvocation call) {
    try {
      Object stage = call.proceed();
      // Spring lets an @Async method return null for "no result".
      return stage == null
          ? CompletableFuture.completedFuture(null)
          : (CompletionStage<Object>) stage;
    } catch (Throwable failure) {
      return CompletableFuture.failedFuture(failure);
    }
  }

  private RuntimeException timedOut(Limiter limiter) {
    return limiter.stats().isReachable()
        ? noRoom(limiter)
        : new LimiterUnavailableException(noPermit() + ", as Redis cannot be reached", null);
  }

  /** The key itself is left out, since it may be anybody's text. */
  private RuntimeException noRoom(Limiter limiter) {
    LimiterStats stats = limiter.stats();
    String counts =
        key == null ? counts(stats) : counts(whole.stats()) + "; for this key, " + counts(stats);
    return new RejectedExecutionException(
        noPermit() + ", because of " + stats.bound() + " (" + counts + ")");
  }

  private static String counts(LimiterStats stats) {
    return String.format(
        "limit %s; here %s in use, %s waiting", stats.limit(), stats.inUse(), stats.waiting());
  }

  private String noPermit() {
    return whole.name() + ": no permit after " + (maxWait == null ? 0 : maxWait.toMillis()) + " ms";
  }
}
