package io.clusterlimiter.spring;

import static org.springframework.web.context.request.RequestAttributes.SCOPE_REQUEST;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Permit;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.reactivestreams.Publisher;
import org.springframework.http.HttpEntity;
import org.springframework.web.context.request.NativeWebRequest;
import org.springframework.web.context.request.RequestContextHolder;
import org.springframework.web.context.request.ServletRequestAttributes;
import org.springframework.web.context.request.async.AsyncWebRequest;
import org.springframework.web.context.request.async.CallableProcessingInterceptor;
import org.springframework.web.context.request.async.DeferredResult;
import org.springframework.web.context.request.async.DeferredResultProcessingInterceptor;
import org.springframework.web.context.request.async.WebAsyncManager;
import org.springframework.web.context.request.async.WebAsyncTask;
import org.springframework.web.context.request.async.WebAsyncUtils;
import org.springframework.web.servlet.mvc.method.annotation.ResponseBodyEmitter;
import org.springframework.web.servlet.mvc.method.annotation.StreamingResponseBody;

/**
 * Limits the result of a controller's method while Spring MVC serves it asynchronously.
 *
 * <p>MVC runs every such result as either a {@code Callable} or a {@code DeferredResult}, so these
 * two interceptors see them all, and the application's object and its callbacks stay untouched.
 *
 * <p>The work behind a deferred result has begun, so the method's permit is kept until the result
 * is set or the request is over. A callable takes a permit when it gets a thread, and keeps it to
 * its end even if the request times out. One that held a permit in the executor's queue could wait
 * for ever behind threads that wait for that permit.
 */
final class RequestHold
    implements CallableProcessingInterceptor, DeferredResultProcessingInterceptor {
  private static final AtomicLong NUMBERS = new AtomicLong();

  private final Admission admission;

  /** The permit of the callable that runs. Only its thread uses this. */
  private @Nullable Permit running;

  /** The permit of a deferred result. */
  @GuardedBy("this")
  private @Nullable Permit kept;

  /** Whether the method's work is done. Anything later, as after a forward, is another's. */
  private volatile boolean finished;

  @GuardedBy("this")
  private boolean over;

  private RequestHold(Admission admission) {
    this.admission = admission;
  }

  /**
   * Returns true if the current request is about to serve the result asynchronously. The permit is
   * then no longer the caller's to close.
   */
  static boolean takes(Permit permit, Object result, Admission admission) {
    if (!(isCallable(result) || isDeferred(result))
        || !(RequestContextHolder.getRequestAttributes()
            instanceof ServletRequestAttributes request)) {
      return false;
    }
    RequestHold hold = new RequestHold(admission);
    try {
      if (!hold.attachTo(request)) {
        return false;
      }
    } catch (IllegalStateException requestIsOver) {
      return false;
    }
    hold.next(result, permit);
    return true;
  }

  /** Returns whether only a request can tell when the work of such a result ends. */
  static boolean isOnlyForRequests(Class<?> type) {
    return Stream.of(DeferredResult.class, ResponseBodyEmitter.class, WebAsyncTask.class)
        .anyMatch(each -> each.isAssignableFrom(type));
  }

  private boolean attachTo(ServletRequestAttributes request) {
    String name = RequestHold.class.getName() + "." + NUMBERS.incrementAndGet();
    // This throws on a thread that has kept the attributes beyond the end of their dispatch.
    request.setAttribute(name, this, SCOPE_REQUEST);
    WebAsyncManager manager = WebAsyncUtils.getAsyncManager(request.getRequest());
    if (isAsync(manager)) {
      return false;
    }
    manager.registerCallableInterceptor(this, this);
    manager.registerDeferredResultInterceptor(this, this);
    request.registerDestructionCallback(
        name,
        () -> {
          if (!isAsync(manager)) {
            end();
          }
        },
        SCOPE_REQUEST);
    return true;
  }

  private static boolean isAsync(WebAsyncManager manager) {
    return manager.isConcurrentHandlingStarted() || manager.hasConcurrentResult();
  }

  private static @Nullable Object bodyOf(@Nullable Object result) {
    return result instanceof HttpEntity<?> entity ? entity.getBody() : result;
  }

  private static boolean isCallable(@Nullable Object result) {
    Object body = bodyOf(result);
    return body instanceof Callable
        || body instanceof WebAsyncTask
        || body instanceof StreamingResponseBody;
  }

  private static boolean isDeferred(@Nullable Object result) {
    Object body = bodyOf(result);
    return body instanceof DeferredResult
        || body instanceof ResponseBodyEmitter
        || body instanceof Publisher
        || body instanceof CompletionStage;
  }

  /** Keeps or closes the permit of a step that has given its result, which may be more work. */
  private void next(@Nullable Object result, Permit permit) {
    finished = !isCallable(result) && !isDeferred(result);
    synchronized (this) {
      if (isDeferred(result) && !over) {
        kept = permit;
        return;
      }
    }
    permit.close();
  }

  private synchronized @Nullable Permit takeKept() {
    Permit permit = kept;
    kept = null;
    return permit;
  }

  private void end() {
    synchronized (this) {
      over = true;
    }
    Permit permit = takeKept();
    if (permit != null) {
      permit.close();
    }
  }

  // Not afterCompletion, which Spring skips if an earlier interceptor has thrown.

  @Override
  public <T> void beforeConcurrentHandling(NativeWebRequest request, Callable<T> task) {
    ((AsyncWebRequest) request).addCompletionHandler(this::end);
  }

  @Override
  public <T> void beforeConcurrentHandling(NativeWebRequest request, DeferredResult<T> deferred) {
    ((AsyncWebRequest) request).addCompletionHandler(this::end);
  }

  @Override
  public <T> void preProcess(NativeWebRequest request, Callable<T> task)
      throws InterruptedException {
    running = finished ? null : admission.acquire();
  }

  @Override
  public <T> void postProcess(NativeWebRequest request, Callable<T> task, @Nullable Object result) {
    if (running != null) {
      next(result, running);
    }
  }

  @Override
  public <T> void postProcess(
      NativeWebRequest request, DeferredResult<T> deferred, @Nullable Object result) {
    Permit permit = takeKept();
    if (permit != null) {
      next(result, permit);
    }
  }
}
