/**
 * The API that every limiter shares. Start at {@link io.clusterlimiter.Limiter}.
 *
 * <p>A <em>limiter</em> has a name and a <em>limit</em>, counted in <em>units</em>. A
 * <em>permit</em> is a caller's hold on some units. A <em>member</em> is one limiter object
 * connected to Redis, and its units are covered by its one <em>lease</em>.
 */
@NullMarked
package io.clusterlimiter;

import org.jspecify.annotations.NullMarked;
