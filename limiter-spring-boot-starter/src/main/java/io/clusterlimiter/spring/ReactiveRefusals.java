package io.clusterlimiter.spring;

import org.springframework.boot.autoconfigure.condition.ConditionalOnWebApplication;
import org.springframework.context.annotation.Bean;
import org.springframework.core.Ordered;
import org.springframework.core.annotation.AnnotatedElementUtils;
import org.springframework.http.HttpHeaders;
import org.springframework.http.HttpStatus;
import org.springframework.http.server.reactive.ServerHttpResponse;
import org.springframework.web.ErrorResponse;
import org.springframework.web.bind.annotation.ResponseStatus;
import org.springframework.web.server.ResponseStatusException;
import org.springframework.web.server.ServerWebExchange;
import org.springframework.web.server.WebExceptionHandler;
import reactor.core.publisher.Mono;

/** Has WebFlux answer a refusal with 503. */
@ConditionalOnWebApplication(type = ConditionalOnWebApplication.Type.REACTIVE)
final class ReactiveRefusals {
  @Bean
  WebExceptionHandler clusterLimiterRefusalHandler() {
    return new Handler();
  }

  /** It only sets the status, and leaves the body to the handler of all other errors. */
  private static final class Handler implements WebExceptionHandler, Ordered {
    private final WebRefusals refusals = new WebRefusals();

    /** Just before Boot's handler, and after the application's of the same order. */
    @Override
    public int getOrder() {
      return -2;
    }

    @Override
    public Mono<Void> handle(ServerWebExchange exchange, Throwable failure) {
      ServerHttpResponse response = exchange.getResponse();
      boolean hasStatus =
          failure instanceof ErrorResponse
              || AnnotatedElementUtils.hasAnnotation(failure.getClass(), ResponseStatus.class);
      if (response.isCommitted() || hasStatus || !refusals.explains(failure)) {
        return Mono.error(failure);
      }
      response.getHeaders().set(HttpHeaders.RETRY_AFTER, WebRefusals.RETRY_AFTER_SECONDS);
      return Mono.error(new ResponseStatusException(HttpStatus.SERVICE_UNAVAILABLE, null, failure));
    }
  }
}
