package io.clusterlimiter;

/** What can leave a caller without room. Its {@code toString()} is a phrase for a message. */
public enum Bound {
  /** The limit of the whole. */
  LIMIT("the limit"),

  /** The most that the caller's service may hold. */
  CEILING("its service's ceiling"),

  /** Units are free, but kept for another service. */
  RESERVE("another service's reserve"),

  /** The limit of the caller's key. */
  KEY_LIMIT("the key's limit");

  private final String phrase;

  Bound(String phrase) {
    this.phrase = phrase;
  }

  @Override
  public String toString() {
    return phrase;
  }
}
