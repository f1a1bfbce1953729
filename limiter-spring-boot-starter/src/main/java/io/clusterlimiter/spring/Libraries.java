package io.clusterlimiter.spring;

import org.springframework.util.ClassUtils;

/** Which optional libraries the application has. Touch a class of one only after its flag. */
final class Libraries {
  static final boolean HIKARI = has("com.zaxxer.hikari.HikariDataSource");
  static final boolean SPRING_JDBC = has("org.springframework.jdbc.core.JdbcTemplate");
  static final boolean SPRING_WEB = has("org.springframework.http.ResponseEntity");

  /** Spring MVC, and so the Servlet API. */
  static final boolean SPRING_MVC = has("org.springframework.web.servlet.DispatcherServlet");

  private Libraries() {}

  private static boolean has(String className) {
    return ClassUtils.isPresent(className, Libraries.class.getClassLoader());
  }
}
