/** Limiters within one JVM. Start at {@link io.clusterlimiter.local.LocalLimiter}. */
@NullMarked
package io.clusterlimiter.local;

import org.jspecify.annotations.NullMarked;
