/**
 * The engine that queues callers for both kinds of limiter. <b>Not an API:</b> it is public only so
 * that the Redis limiter can reach it, and any release may change it.
 */
@NullMarked
package io.clusterlimiter.local.internal;

import org.jspecify.annotations.NullMarked;
