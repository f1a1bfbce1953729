/** A limiter as a Resilience4j bulkhead. */
@NullMarked
package io.clusterlimiter.resilience4j;

import org.jspecify.annotations.NullMarked;
