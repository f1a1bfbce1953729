/**
 * A budget of database connections that many pools share. Start at {@link
 * io.clusterlimiter.jdbc.ConnectionBudget}.
 */
@NullMarked
package io.clusterlimiter.jdbc;

import org.jspecify.annotations.NullMarked;
