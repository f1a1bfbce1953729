package io.clusterlimiter.jdbc.internal.budget;

/** The side of a {@link Share} that hands its connections to the application. */
public interface Borrowers {
  /** Returns the name that the log and errors use. */
  String name();

  /** Returns how many callers wait for a connection. */
  int waiting();

  /** Returns the most connections that it would keep. */
  int maximum();

  /** Returns how many idle connections it would like to keep. */
  int floor();

  /** Returns whether connections come back to be lent again. */
  boolean isPool();

  /** Returns whether it has been closed, or has begun to close. */
  boolean isClosed();

  /** A connection has gone, so another may be wanted. */
  void replenish();

  /** Returns whether one more connect would stay within its maximum, with those of its helpers. */
  default boolean hasRoom() {
    return true;
  }

  /** Returns whether it could start a helper, and then have no more than {@code most} at work. */
  default boolean canHelp(int most) {
    return false;
  }

  /** Connects on a thread of its own, without waiting. Returns false if that could not start. */
  default boolean help(Connects.Ticket ticket) {
    return false;
  }
}
