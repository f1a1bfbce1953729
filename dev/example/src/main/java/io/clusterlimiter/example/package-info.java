/** A service that knows nothing of its connection budget: that is all in its properties. */
@NullMarked
package io.clusterlimiter.example;

import org.jspecify.annotations.NullMarked;
