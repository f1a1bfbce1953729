/** Services that share a PostgreSQL connection budget, through good times and bad. */
@NullMarked
package io.clusterlimiter.demo;

import org.jspecify.annotations.NullMarked;
