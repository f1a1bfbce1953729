package io.clusterlimiter.it;

/** What stands behind a {@link Cap}. */
public enum BackEnd {
  /** One local limiter. */
  LOCAL,

  /** One Redis member, which all of a test's callers share. */
  ONE_MEMBER,

  /** A Redis member for each index that the test asks for. */
  SEVERAL_MEMBERS
}
