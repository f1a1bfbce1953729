/**
 * The connection budget's workings. <b>Not an API:</b> what is public here is so only that {@code
 * ConnectionBudget} and the Spring Boot starter can reach it, and any release may change it.
 */
@NullMarked
package io.clusterlimiter.jdbc.internal;

import org.jspecify.annotations.NullMarked;
