/** The harness behind {@code bin/benchmark}. */
@NullMarked
package io.clusterlimiter.benchmarks;

import org.jspecify.annotations.NullMarked;
