/**
 * The usual ways to bound concurrent work. Each is written on {@link io.clusterlimiter.Limiter}, so
 * it works in one JVM and across a cluster alike.
 *
 * <p>None of them owns the limiter or the executor that it is given: close those yourself.
 */
@NullMarked
package io.clusterlimiter.toolkit;

import org.jspecify.annotations.NullMarked;
