package io.clusterlimiter.it.faults;

import io.clusterlimiter.testkit.RedisBinary;
import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;
import org.junit.jupiter.api.parallel.Execution;
import org.junit.jupiter.api.parallel.ExecutionMode;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** A test that takes a {@link RedisBinary}. It mostly waits, so it runs beside its neighbours. */
@Target(ElementType.METHOD)
@Retention(RetentionPolicy.RUNTIME)
@ParameterizedTest
@EnumSource(RedisBinary.class)
@Execution(ExecutionMode.CONCURRENT)
@interface OnBothVersions {}
