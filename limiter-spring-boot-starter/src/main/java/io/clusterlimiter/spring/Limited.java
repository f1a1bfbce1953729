package io.clusterlimiter.spring;

import java.lang.annotation.Documented;
import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;

/**
 * Runs a bean's method under a permit.
 *
 * <p>The permit is held until the work ends, which the method's result decides:
 *
 * <ul>
 *   <li>A plain result: the caller blocks for the permit, and it is held until the method returns.
 *   <li>{@code CompletableFuture} or {@code CompletionStage}: no thread waits, and it is held until
 *       the stage ends.
 *   <li>{@code Mono} or {@code Flux}: each subscription waits without a thread, then calls the
 *       method, and holds the permit until completion, error or cancel.
 *   <li>A controller's asynchronous result, such as a {@code Callable}, a {@code DeferredResult} or
 *       a streaming body: the work behind it runs under a permit too, until Spring MVC has the
 *       whole result.
 * </ul>
 *
 * <p>A call that gets no permit fails with {@link io.clusterlimiter.NoPermitException}, or with
 * {@link io.clusterlimiter.LimiterUnavailableException} if Redis could not be reached. In a web
 * request, either is answered with 503 unless the application handles it.
 *
 * <p>The permit is taken before a transaction begins, and on the executor's thread for an {@code
 * Async} method. As with Spring's own annotations, a call from within the same bean is not limited.
 */
@Documented
@Retention(RetentionPolicy.RUNTIME)
@Target({ElementType.METHOD, ElementType.ANNOTATION_TYPE})
public @interface Limited {
  /**
   * Returns the limiter: its key under {@code cluster-limiter.limiters}, or the {@linkplain
   * io.clusterlimiter.Limiter#name() name} of any limiter bean. It may hold placeholders.
   */
  String value();

  /**
   * Returns a SpEL expression for the key that a call counts against, such as {@code #tenant} or
   * {@code #order.customerId}. The limiter needs a {@code per-key-limit}. By default a call counts
   * against the whole alone.
   *
   * <p>An argument is {@code #name}, {@code #p0} or {@code #a0}. The key is the {@code toString()}
   * of the result, and is never evaluated itself. A call whose key is null, or longer than 256
   * characters, fails with {@link IllegalArgumentException}.
   */
  String key() default "";

  /** Returns how many units a call holds. */
  int weight() default 1;

  /**
   * Returns how long a call may wait for room, such as {@code 2s}, or {@code 0} for not at all. By
   * default it waits as long as it takes. It may hold placeholders.
   */
  String maxWait() default "";
}
