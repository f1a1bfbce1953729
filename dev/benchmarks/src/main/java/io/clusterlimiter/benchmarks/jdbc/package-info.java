/** Measures the connection budget on a real PostgreSQL, beside plain HikariCP. */
@NullMarked
package io.clusterlimiter.benchmarks.jdbc;

import org.jspecify.annotations.NullMarked;
