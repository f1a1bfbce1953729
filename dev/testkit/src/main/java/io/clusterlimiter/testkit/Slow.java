package io.clusterlimiter.testkit;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import org.junit.jupiter.api.condition.EnabledIf;

/** A test that runs only with {@code -Dquick=false}, as in CI, or when {@code -Dtest} names it. */
@Target({ElementType.METHOD, ElementType.TYPE})
@Retention(RetentionPolicy.RUNTIME)
@EnabledIf(
    value = "io.clusterlimiter.testkit.Slow$Condition#isWanted",
    disabledReason = "slow; runs with -Dquick=false")
public @interface Slow {
  /** Called by JUnit. */
  final class Condition {
    private Condition() {}

    public static boolean isWanted() {
      return "false".equals(System.getProperty("quick")) || System.getProperty("test") != null;
    }
  }
}
