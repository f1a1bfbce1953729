package io.clusterlimiter.it;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import org.junit.jupiter.api.TestTemplate;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Runs a test once for each {@link BackEnd}. The test takes a {@link Caps}, and fails if it leaves
 * a permit open or a caller waiting.
 *
 * <pre>{@code
 * @OnEveryBackEnd
 * void fullLimiterRefuses(Caps caps) throws Exception {
 *   Cap cap = caps.create(1);
 *   try (Permit held = cap.member(0).acquire()) {
 *     assertThat(cap.member(1).tryAcquire()).isEmpty();
 *   }
 * }
 * }</pre>
 */
@Target(ElementType.METHOD)
@Retention(RetentionPolicy.RUNTIME)
@TestTemplate
@ExtendWith(BackEndExtension.class)
public @interface OnEveryBackEnd {
  /** The back ends on which the test makes no sense. */
  BackEnd[] except() default {};
}
