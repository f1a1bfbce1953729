package io.clusterlimiter.spring;

import io.clusterlimiter.Permit;
import java.lang.reflect.TypeVariable;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import org.springframework.core.ResolvableType;
import org.springframework.http.ResponseEntity;
import org.springframework.web.servlet.mvc.method.annotation.StreamingResponseBody;
import reactor.core.publisher.Flux;
import reactor.core.publisher.Mono;

/**
 * Limits a result that is itself work yet to be run, such as a {@code Callable} or the {@code Flux}
 * in a response. It takes a permit of its own when it runs. Keeping the method's permit for it
 * would lose that permit if nobody ran it, and deadlock a caller that gathers several first.
 */
final class LazyResults {
  private LazyResults() {}

  /** Returns whether a result of that type may be, or hold, such work. */
  static boolean mayBeIn(ResolvableType declared) {
    Class<?> type = declared.toClass();
    if (declared.getType() instanceof TypeVariable) {
      return false; // The caller may expect any subtype.
    }
    return type == Callable.class
        || isReactive(type)
        || (Libraries.SPRING_MVC && type == StreamingResponseBody.class)
        || isResponse(type);
  }

  /** Returns whether the type is a response whose body is a {@code Mono} or a {@code Flux}. */
  static boolean isReactiveResponse(ResolvableType declared) {
    return isResponse(declared.toClass()) && isReactive(bodyOf(declared));
  }

  /** Returns the type of a response's body, or else the type itself. */
  static Class<?> bodyOf(ResolvableType declared) {
    return (isResponse(declared.toClass()) ? declared.getGeneric() : declared).toClass();
  }

  private static boolean isReactive(Class<?> type) {
    return type == Mono.class || type == Flux.class;
  }

  private static boolean isResponse(Class<?> type) {
    return Libraries.SPRING_WEB && type == ResponseEntity.class;
  }

  /** Returns the result with its work limited, or as it is if the declared type rules that out. */
  static Object limit(Object result, ResolvableType declared, Admission admission) {
    if (!mayBeIn(declared)) {
      return result;
    }
    return isResponse(declared.toClass())
        ? Web.limitBody(result, declared.getGeneric(), admission)
        : limitAs(declared.toClass(), result, admission);
  }

  private static Object limitAs(Class<?> type, Object work, Admission admission) {
    if (work instanceof Mono<?> mono && type.isAssignableFrom(Mono.class)) {
      return admission.operator().limit(mono);
    }
    if (work instanceof Flux<?> flux && type.isAssignableFrom(Flux.class)) {
      return admission.operator().limit(flux);
    }
    if (work instanceof Callable<?> callable && type == Callable.class) {
      return (Callable<@Nullable Object>)
          () -> {
            Permit permit = admission.acquire();
            try (permit) {
              return callable.call();
            }
          };
    }
    return Libraries.SPRING_MVC ? Mvc.limitAs(type, work, admission) : work;
  }

  // Classes of their own, so that their types are loaded only where they exist.

  private static final class Web {
    static Object limitBody(Object result, ResolvableType declared, Admission admission) {
      ResponseEntity<?> response = (ResponseEntity<?>) result;
      Object body = response.getBody();
      Object limited = body == null ? null : limitAs(declared.toClass(), body, admission);
      return limited == body
          ? response
          : ResponseEntity.status(response.getStatusCode())
              .headers(response.getHeaders())
              .body(limited);
    }
  }

  private static final class Mvc {
    static Object limitAs(Class<?> type, Object work, Admission admission) {
      if (!(work instanceof StreamingResponseBody body)
          || !type.isAssignableFrom(StreamingResponseBody.class)) {
        return work;
      }
      return (StreamingResponseBody)
          out -> {
            Permit permit = admission.acquireOrReject();
            try (permit) {
              body.writeTo(out);
            }
          };
    }
  }
}
