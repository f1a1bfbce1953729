/** Limiters, a connection budget and {@link io.clusterlimiter.spring.Limited} for Spring Boot. */
@NullMarked
package io.clusterlimiter.spring;

import org.jspecify.annotations.NullMarked;
