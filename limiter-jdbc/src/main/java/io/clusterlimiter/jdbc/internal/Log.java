package io.clusterlimiter.jdbc.internal;

/** The one logger of this module, named after the class that users know. */
final class Log {
  static final System.Logger LOG = System.getLogger("io.clusterlimiter.jdbc.ConnectionBudget");

  private Log() {}
}
