/** Limiters shared through Redis. Start at {@code RedisLimiter}. */
@NullMarked
package io.clusterlimiter.redis;

import org.jspecify.annotations.NullMarked;
