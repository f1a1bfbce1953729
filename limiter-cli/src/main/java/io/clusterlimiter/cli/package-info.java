/** The {@code cluster-limiter} command. It offers no Java API. */
@NullMarked
package io.clusterlimiter.cli;

import org.jspecify.annotations.NullMarked;
