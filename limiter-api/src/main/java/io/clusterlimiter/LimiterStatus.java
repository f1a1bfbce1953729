package io.clusterlimiter;

import java.time.Duration;
import java.util.List;
import java.util.OptionalInt;

/**
 * A snapshot of a limiter over all its members. Its {@code toString()} is one line for a log or an
 * error, such as {@code limit 200, in use 200, 14 waiting; most held by checkout (web-7, pid 12):
 * 120}.
 *
 * <p>Only this library implements the interface, and later releases may add methods.
 */
public interface LimiterStatus {
  /** Returns the limiter's name. */
  String name();

  /** Returns the limit in force. */
  int limit();

  /** Returns whether the limit was set at run time, rather than being the smallest configured. */
  boolean isOverridden();

  /** Returns the sum of the members' {@linkplain Member#units() units}. */
  int inUse();

  /** Returns how many callers wait, over all members. */
  int waiting();

  /** Returns the drain rate in revocations a second, or zero if there is none. */
  double drainRate();

  /**
   * Returns for how much longer, at most, Redis holds units back because it lost its state, or
   * zero.
   */
  Duration graceRemaining();

  /** Returns the live members, the largest holder first. A local limiter has one. */
  List<Member> members();

  /** Returns how the limit is divided when more is wanted than there is. */
  default Sharing sharing() {
    return Sharing.BY_MEMBER;
  }

  /** Returns the services that have a live member, the largest holder first. */
  default List<Service> services() {
    return List.of();
  }

  /** Returns the limit of a key that has none of its own, or empty if no member has keys. */
  default OptionalInt perKeyLimit() {
    return OptionalInt.empty();
  }

  /**
   * Returns up to ten keys: those with most units and waiters first, and then idle ones that have a
   * limit of their own. The status of a key's view has only that key.
   */
  default List<Key> busiestKeys() {
    return List.of();
  }

  /** How the limit is divided. */
  enum Sharing {
    /** Equally among members, since none states a weight, a reserve or a ceiling. */
    BY_MEMBER,

    /** Among services first, and among each one's members second. */
    BY_SERVICE,

    /** By service where it can be, but a member of release 0.1.0 grants without regard to that. */
    PARTLY_BY_SERVICE
  }

  /** The members that go by one name. Where they disagree on a figure, the smallest applies. */
  interface Service {
    /** Returns the name. */
    String name();

    /** Returns how many live members it has. */
    int memberCount();

    /** Returns the sum of its members' {@linkplain Member#units() units}. */
    int units();

    /** Returns how many of its callers wait. */
    int waiting();

    /** Returns the units that it gets while every service wants all that it can have. */
    double share();

    /** Returns its weight, which is 1 unless stated. */
    int shareWeight();

    /** Returns the units that are kept for it. */
    int reserve();

    /**
     * Returns the reserve that it states. That is more if the reserves add up to over the limit.
     */
    int statedReserve();

    /** Returns the most that it may hold, or {@link Limiter#UNLIMITED}. */
    int ceiling();
  }

  /** One key of a {@link KeyedLimiter}. */
  interface Key {
    /** Returns the key as it was given, which may hold control characters. */
    String key();

    /** Returns its units over all members, with any that are kept a moment for reuse. */
    int units();

    /** Returns how many callers wait for the key's units. */
    int waiting();

    /** Returns its limit in force. */
    int limit();

    /** Returns whether that limit is its own. */
    boolean isOverridden();
  }

  /** One limiter object. */
  interface Member {
    /** Returns an id that no other member has. */
    String id();

    /** Returns the name that the application goes by. */
    String service();

    /** Returns the name of the machine or container. */
    String host();

    /** Returns the JVM's process id. */
    long pid();

    /**
     * Returns the units it holds. For the object that was asked, these are its open permits. For
     * other members they include units kept for reuse, which go back within about a second.
     */
    int units();

    /** Returns how many callers wait there. */
    int waiting();

    /** Returns the limit that it was built with. */
    int configuredLimit();

    /** Returns how long its lease has left, or zero for a local limiter, which needs none. */
    Duration leaseRemaining();

    /**
     * Returns how long the connection that its pools lent first has been out, or zero if none is or
     * it has no connection budget. For other members than the one asked, this is as of their last
     * call to Redis.
     */
    default Duration oldestBorrow() {
      return Duration.ZERO;
    }
  }
}
