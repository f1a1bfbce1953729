package io.clusterlimiter.spring;

import static org.springframework.web.context.request.RequestAttributes.SCOPE_REQUEST;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.clusterlimiter.Permit;
import java.util.concurrent.Callable;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.reactivestreams.Publisher;
import org.springframework.http.HttpEntity;
import org.springframework.web.context.request.NativeWebRequest;
import org.springframework.web.context.request.RequestContextHolder;
import org.springframework.web.context.request.ServletRequestAttributes;
import org.springframework.web.context.request.async.CallableProcessingInterceptor;
import org.springframework.web.context.request.async.DeferredResult;
import org.springframework.web.context.request.async.DeferredResultProcessingInterceptor;
import org.springframework.web.context.request.async.WebAsyncManager;
import org.springframework.web.context.request.async.WebAsyncTask;
import org.springframework.web.context.request.async.WebAsyncUtils;
import org.springframework.web.servlet.mvc.method.annotation.ResponseBodyEmitter;
import org.springframework.web.servlet.mvc.method.annotation.StreamingResponseBody;

/**
 * Keeps a method's permit while Spring MVC serves its result asynchronously.
 *
 * <p>MVC runs every such result as either a {@code Callable} or a {@code DeferredResult}, so these
 * two interceptors see them all, and the application's object and its callbacks stay untouched. The
 * permit goes back when the work has its result or the request is over, but never while a callable
 * runs: one that has timed out is only interrupted, and a query ignores that.
 */
final class RequestHold
    implements CallableProcessingInterceptor, DeferredResultProcessingInterceptor {
  private static final AtomicLong NUMBERS = new AtomicLong();

  private final Permit permit;

  @GuardedBy("this")
  private boolean running;

  @GuardedBy("this")
  private boolean over;

  private RequestHold(Permit permit) {
    this.permit = permit;
  }

  /**
   * Takes over the permit, and returns true, if the current request is about to serve the result.
   *
   * @param isHandler whether the result goes straight to MVC; see {@link LazyResults} for others
   */
  static boolean takes(Permit permit, Object result, boolean isHandler) {
    if (!(isHandler ? endsLater(result) : isOnlyForRequests(bodyOf(result)))
        || !(RequestContextHolder.getRequestAttributes()
            instanceof ServletRequestAttributes request)) {
      return false;
    }
    try {
      return new RequestHold(permit).attachTo(request);
    } catch (IllegalStateException requestIsOver) {
      return false;
    }
  }

  private boolean attachTo(ServletRequestAttributes request) {
    String name = RequestHold.class.getName() + "." + NUMBERS.incrementAndGet();
    // This throws on a thread that has kept the attributes beyond the end of their dispatch.
    request.setAttribute(name, this, SCOPE_REQUEST);
    WebAsyncManager manager = WebAsyncUtils.getAsyncManager(request.getRequest());
    if (manager.isConcurrentHandlingStarted()) {
      return false;
    }
    manager.registerCallableInterceptor(this, this);
    manager.registerDeferredResultInterceptor(this, this);
    request.registerDestructionCallback(
        name,
        () -> {
          if (!manager.isConcurrentHandlingStarted() && !manager.hasConcurrentResult()) {
            end();
          }
        },
        SCOPE_REQUEST);
    return true;
  }

  private static @Nullable Object bodyOf(@Nullable Object result) {
    return result instanceof HttpEntity<?> entity ? entity.getBody() : result;
  }

  private static boolean isOnlyForRequests(@Nullable Object body) {
    return body instanceof DeferredResult
        || body instanceof ResponseBodyEmitter
        || body instanceof WebAsyncTask;
  }

  private static boolean endsLater(@Nullable Object result) {
    Object body = bodyOf(result);
    return isOnlyForRequests(body)
        || body instanceof Callable
        || body instanceof StreamingResponseBody
        || body instanceof Publisher
        || body instanceof CompletionStage;
  }

  @Override
  public synchronized <T> void preProcess(NativeWebRequest request, Callable<T> task) {
    if (over) {
      throw new CancellationException("The request is over, and its permit has gone back");
    }
    running = true;
  }

  @Override
  public <T> void postProcess(NativeWebRequest request, Callable<T> task, @Nullable Object result) {
    boolean ends;
    synchronized (this) {
      running = false;
      ends = over || !endsLater(result);
    }
    if (ends) {
      end();
    }
  }

  @Override
  public <T> void postProcess(
      NativeWebRequest request, DeferredResult<T> deferred, @Nullable Object result) {
    if (!endsLater(result)) {
      end();
    }
  }

  @Override
  public <T> void afterCompletion(NativeWebRequest request, Callable<T> task) {
    end();
  }

  @Override
  public <T> void afterCompletion(NativeWebRequest request, DeferredResult<T> deferred) {
    end();
  }

  private void end() {
    synchronized (this) {
      over = true;
      if (running) {
        return;
      }
    }
    permit.close();
  }
}
