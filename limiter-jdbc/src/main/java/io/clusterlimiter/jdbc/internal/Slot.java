package io.clusterlimiter.jdbc.internal;

import java.sql.Statement;
import java.util.List;

/** HikariCP's record of one connection, as far as the budget can reach it. */
interface Slot {
  /** Has HikariCP drop the connection, without complaint, when it next comes by it. */
  void markEvicted();

  /** Takes a retired connection out of HikariCP, unless another thread is about to. */
  void evictRetired();

  /** Returns the borrower's statements that may be running. Any thread may ask. */
  List<Statement> statements();
}
