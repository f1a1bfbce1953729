package io.clusterlimiter.testkit;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import org.junit.jupiter.params.provider.MethodSource;

/** Gives a parameterized test or class each {@linkplain RedisBinary#selected selected} server. */
@Target({ElementType.METHOD, ElementType.TYPE})
@Retention(RetentionPolicy.RUNTIME)
@MethodSource("io.clusterlimiter.testkit.RedisBinary#selected")
public @interface RedisBinarySource {}
