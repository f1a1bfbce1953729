/**
 * Real servers, child JVMs and a faulty network, for tests, the demo and benchmarks.
 *
 * <p>Nothing here throws a checked exception, and every process started here ends with this JVM.
 */
@NullMarked
package io.clusterlimiter.testkit;

import org.jspecify.annotations.NullMarked;
