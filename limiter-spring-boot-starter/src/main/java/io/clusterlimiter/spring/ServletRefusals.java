package io.clusterlimiter.spring;

import jakarta.servlet.http.HttpServletRequest;
import jakarta.servlet.http.HttpServletResponse;
import java.io.IOException;
import org.jspecify.annotations.Nullable;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnWebApplication;
import org.springframework.context.annotation.Bean;
import org.springframework.http.HttpHeaders;
import org.springframework.web.servlet.HandlerExceptionResolver;
import org.springframework.web.servlet.ModelAndView;

/** Has Spring MVC answer a refusal with 503. */
@ConditionalOnClass(HandlerExceptionResolver.class)
@ConditionalOnWebApplication(type = ConditionalOnWebApplication.Type.SERVLET)
final class ServletRefusals {
  /** It has no order, so the application's exception handlers are asked first. */
  @Bean
  HandlerExceptionResolver clusterLimiterRefusalResolver() {
    return new Resolver();
  }

  private static final class Resolver implements HandlerExceptionResolver {
    private final WebRefusals refusals = new WebRefusals();

    @Override
    public @Nullable ModelAndView resolveException(
        HttpServletRequest request,
        HttpServletResponse response,
        @Nullable Object handler,
        Exception failure) {
      if (response.isCommitted() || !refusals.explains(failure)) {
        return null;
      }
      try {
        response.setHeader(HttpHeaders.RETRY_AFTER, WebRefusals.RETRY_AFTER_SECONDS);
        response.sendError(HttpServletResponse.SC_SERVICE_UNAVAILABLE);
        return new ModelAndView();
      } catch (IOException clientIsGone) {
        return null;
      }
    }
  }
}
