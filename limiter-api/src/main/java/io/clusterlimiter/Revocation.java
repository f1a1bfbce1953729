package io.clusterlimiter;

/** Why a permit stopped being valid while it was open. Later releases may add reasons. */
public enum Revocation {
  /** More was in use than the limit allows, and this holder was drawn to make room. */
  DRAINED,

  /** The member could not renew its lease in time, so its units may go to others. */
  LEASE_LOST,

  /** The limiter was closed. */
  LIMITER_CLOSED
}
