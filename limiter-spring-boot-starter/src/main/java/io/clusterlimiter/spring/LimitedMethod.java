package io.clusterlimiter.spring;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import java.lang.System.Logger.Level;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Flow;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicBoolean;
import org.aopalliance.intercept.MethodInvocation;
import org.jspecify.annotations.Nullable;
import org.reactivestreams.Publisher;
import org.springframework.aop.ProxyMethodInvocation;
import org.springframework.core.KotlinDetector;
import org.springframework.core.ReactiveAdapterRegistry;
import org.springframework.core.ResolvableType;
import org.springframework.core.annotation.AnnotatedElementUtils;
import org.springframework.scheduling.annotation.Async;
import org.springframework.util.ReflectionUtils;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;
import reactor.core.scheduler.Schedulers;

/** How calls to one {@link Limited} method wait for, hold and release their permit. */
final class LimitedMethod {
  private static final String MAPPING = "org.springframework.web.bind.annotation.RequestMapping";
  private static final System.Logger LOG = System.getLogger(LimitedMethod.class.getName());

  private final String description;
  private final Limiter whole;
  private final @Nullable KeyExpression key;
  private final int weight;
  private final @Nullable Duration maxWait;
  private final Kind kind;

  /** The type of the result, or of what the stage or the {@code Mono} gives. */
  private final ResolvableType result;

  private final boolean hasOwnThread;
  private final boolean isHandler;
  private final AtomicBoolean warned = new AtomicBoolean();

  private enum Kind {
    PLAIN,
    STAGE,
    MONO,
    FLUX
  }

  /** Refuses a method that would run outside the cap while appearing to be under it. */
  LimitedMethod(
      Method method,
      Limiter whole,
      @Nullable KeyExpression key,
      int weight,
      @Nullable Duration maxWait) {
    this.description = describe(method);
    this.whole = whole;
    this.key = key;
    this.weight = weight;
    this.maxWait = maxWait;
    int hidden = method.getModifiers() & (Modifier.PRIVATE | Modifier.STATIC | Modifier.FINAL);
    if (hidden != 0) {
      throw new InvalidSettingException(
          describe(method) + " cannot work, as the method is " + Modifier.toString(hidden));
    }
    kind = kindOf(method);
    ResolvableType returned = ResolvableType.forMethodReturnType(method);
    result = kind == Kind.PLAIN ? returned : returned.getGeneric();
    hasOwnThread =
        AnnotatedElementUtils.hasAnnotation(method, Async.class)
            || AnnotatedElementUtils.hasAnnotation(method.getDeclaringClass(), Async.class);
    isHandler =
        AnnotatedElementUtils.findMergedAnnotationAttributes(method, MAPPING, true, true) != null;
    if (!isHandler
        && Libraries.SPRING_MVC
        && RequestHold.isOnlyForRequests(LazyResults.bodyOf(returned))) {
      warnOnce(
          "holds its permit only until it returns. To hold it until the work ends, annotate the"
              + " controller's method instead, or return a CompletableFuture.");
    }
  }

  private void warnOnce(String advice) {
    if (!warned.getAndSet(true)) {
      LOG.log(Level.WARNING, description + " " + advice);
    }
  }

  private static Kind kindOf(Method method) {
    Class<?> type = method.getReturnType();
    if (type == CompletableFuture.class || type == CompletionStage.class) {
      return Kind.STAGE;
    }
    if (type == Mono.class || type == Flux.class) {
      return type == Mono.class ? Kind.MONO : Kind.FLUX;
    }
    if (endsLater(type) || KotlinDetector.isSuspendingFunction(method)) {
      throw new InvalidSettingException(
          describe(method)
              + " cannot tell when the method's work ends. Return CompletableFuture,"
              + " CompletionStage, Mono, Flux or a plain result, not "
              + type.getSimpleName());
    }
    return Kind.PLAIN;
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
    return switch (kind) {
      case PLAIN -> plain(call, admission(call));
      case STAGE -> stage(call);
      case MONO -> Mono.defer(() -> mono(call, admission(call)));
      case FLUX -> Flux.defer(() -> flux(call, admission(call)));
    };
  }

  private Admission admission(MethodInvocation call) {
    Limiter limiter = key == null ? whole : key.viewFor(call.getArguments());
    return new Admission(limiter, whole, weight, maxWait);
  }

  private @Nullable Object plain(MethodInvocation call, Admission admission) throws Throwable {
    if (Schedulers.isInNonBlockingThread() && LazyResults.isReactiveResponse(result)) {
      // The method cannot be put off, nor may it wait here.
      warnOnce(
          "limits only the response's body, as it runs on an event loop. To limit the method too,"
              + " return Mono<ResponseEntity>.");
      return withLimitedWork(call.proceed(), admission);
    }
    Permit permit = acquire(call, admission);
    boolean handedOver = false;
    try {
      Object value = call.proceed();
      handedOver =
          value != null
              && isHandler
              && Libraries.SPRING_MVC
              && RequestHold.takes(permit, value, admission);
      return handedOver ? value : withLimitedWork(value, admission);
    } finally {
      if (!handedOver) {
        permit.close();
      }
    }
  }

  private static Permit acquire(MethodInvocation call, Admission admission)
      throws InterruptedException {
    try {
      return admission.acquire();
    } catch (InterruptedException e) {
      if (ReflectionUtils.declaresException(call.getMethod(), InterruptedException.class)) {
        throw e;
      }
      throw admission.rejection(e);
    }
  }

  private @Nullable Object withLimitedWork(@Nullable Object value, Admission admission) {
    return value == null ? null : LazyResults.limit(value, result, admission);
  }

  private CompletableFuture<Object> stage(MethodInvocation call) {
    try {
      Admission admission = admission(call);
      // Waiting in a future would move the method off its thread, and away from its thread-locals.
      boolean staysHere =
          hasOwnThread || (Duration.ZERO.equals(maxWait) && !Schedulers.isInNonBlockingThread());
      CompletableFuture<Object> outcome =
          staysHere
              ? holdUntilDone(admission.acquireOrReject(), start(call))
              : admission.queue(() -> start(call));
      return LazyResults.mayBeIn(result) ? onceDone(outcome, admission) : outcome;
    } catch (RuntimeException e) {
      return CompletableFuture.failedFuture(e);
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored") // The callbacks cannot fail.
  private static CompletableFuture<Object> holdUntilDone(
      Permit permit, CompletionStage<Object> work) {
    // A copy, because cancelling the stage that closes the permit would skip the closing.
    CompletableFuture<Object> outcome =
        work.whenComplete((value, failure) -> permit.close()).toCompletableFuture().copy();
    outcome.whenComplete((value, failure) -> work.toCompletableFuture().cancel(true));
    return outcome;
  }

  /** Limits the work in a stage's value. Its failure passes unwrapped, and a cancel passes back. */
  @SuppressWarnings("FutureReturnValueIgnored") // The callbacks cannot fail.
  private CompletableFuture<Object> onceDone(CompletableFuture<Object> stage, Admission admission) {
    CompletableFuture<Object> outcome = new CompletableFuture<>();
    stage.whenComplete(
        (value, failure) -> {
          if (failure == null) {
            outcome.complete(withLimitedWork(value, admission));
          } else {
            outcome.completeExceptionally(failure);
          }
        });
    outcome.whenComplete((value, failure) -> stage.cancel(true));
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

  private Mono<Object> mono(MethodInvocation call, Admission admission) {
    return admission
        .operator()
        .limit(Mono.defer(() -> Mono.from(assemble(call))))
        .map(value -> LazyResults.limit(value, result, admission));
  }

  private Flux<Object> flux(MethodInvocation call, Admission admission) {
    return admission.operator().limit(Flux.defer(() -> Flux.from(assemble(call))));
  }

  /** Calls the method anew for each subscription, so that what it does eagerly is limited too. */
  private static Publisher<?> assemble(MethodInvocation call) {
    try {
      Object work = ((ProxyMethodInvocation) call).invocableClone().proceed();
      return work == null ? Mono.empty() : (Publisher<?>) work;
    } catch (Throwable failure) {
      return Mono.error(failure);
    }
  }
}
