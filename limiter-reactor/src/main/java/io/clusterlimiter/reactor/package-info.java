/** Limits for Reactor's {@code Mono} and {@code Flux}. */
@NullMarked
package io.clusterlimiter.reactor;

import org.jspecify.annotations.NullMarked;
