/** A limiter's counts as Micrometer meters. */
@NullMarked
package io.clusterlimiter.micrometer;

import org.jspecify.annotations.NullMarked;
