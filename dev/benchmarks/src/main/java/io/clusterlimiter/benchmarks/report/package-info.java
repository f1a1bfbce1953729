/** Keeps what was measured, and turns it into tables, verdicts and charts. */
@NullMarked
package io.clusterlimiter.benchmarks.report;

import org.jspecify.annotations.NullMarked;
