package io.clusterlimiter.redis.internal.lease;

/**
 * The state of a limiter after one call of the script, as every member may hear it.
 *
 * @param epoch names one life of the state; Redis begins another when it has lost something
 * @param version orders the news of one epoch
 * @param longestLease in milliseconds, among the members: how long a grace period must last
 * @param pausedFor milliseconds of grace or doubt that are left, or 0
 * @param doubted whether Redis cannot tell that it is the server that wrote the state
 * @param scarce whether idle units must go back at once
 * @param over whether more is held than the limit, so that no unit may be used again
 * @param recall the version at which holders were last asked to return idle units and confirm
 * @param recallsAll whether members that hold nothing must confirm too
 * @param settled whether a member still waiting has been left waiting for want of room
 * @param wakeWaitersIn milliseconds until a waiting member should call, or -1
 * @param poorestId the waiting member that holds least
 * @param poorestUnits what it holds (less if it is stuck), or -1 if nobody waits
 * @param pools what matters only to connection pools
 * @param recovery what matters when Redis forgets
 * @param division what matters to services and keys
 */
public record News(
    String epoch,
    long version,
    int limit,
    Settings settings,
    long longestLease,
    long pausedFor,
    boolean doubted,
    boolean scarce,
    boolean over,
    long recall,
    boolean recallsAll,
    boolean settled,
    long wakeWaitersIn,
    String poorestId,
    long poorestUnits,
    ForPools pools,
    ForRecovery recovery,
    Division division) {

  /**
   * The words that the script of release 0.1.0 does not send.
   *
   * @param unmarked whether the limiter has users that the database cannot see
   * @param disputedFor milliseconds for which the database may count more than Redis, or 0
   * @param free the units that no member holds
   * @param asked the units that the poorest waiter wants
   */
  record ForPools(boolean unmarked, long disputedFor, int free, int asked) {
    static final int WORDS = 4;
    static final ForPools NONE = new ForPools(false, 0, 0, 0);

    /** Whoever runs the older script marks nothing. */
    static final ForPools UNSAID = new ForPools(true, 0, 0, 1);
  }

  /**
   * More words that the script of release 0.1.0 does not send.
   *
   * @param members how many there are, or 0 if that is not said
   * @param wholeRoster whether those are all that may hold units
   * @param unitsMove whether, during a pause, a unit that is returned can be granted again
   */
  record ForRecovery(int members, boolean wholeRoster, boolean unitsMove) {
    static final int WORDS = 3;
    static final ForRecovery UNSAID = new ForRecovery(0, false, false);
  }

  /** Creates the news of the older script. */
  News(
      String epoch,
      long version,
      int limit,
      Settings settings,
      long longestLease,
      long pausedFor,
      boolean doubted,
      boolean scarce,
      boolean over,
      long recall,
      boolean recallsAll,
      boolean settled,
      long wakeWaitersIn,
      String poorestId,
      long poorestUnits) {
    this(
        epoch,
        version,
        limit,
        settings,
        longestLease,
        pausedFor,
        doubted,
        scarce,
        over,
        recall,
        recallsAll,
        settled,
        wakeWaitersIn,
        poorestId,
        poorestUnits,
        ForPools.UNSAID,
        ForRecovery.UNSAID,
        Division.NONE);
  }

  /** Returns what is assumed before Redis has said anything. */
  public static News initial(int limit) {
    return new News(
        "",
        0,
        limit,
        Settings.DEFAULT,
        0,
        0,
        false,
        false,
        false,
        0,
        false,
        false,
        -1,
        "-",
        -1,
        ForPools.NONE,
        ForRecovery.UNSAID,
        Division.NONE);
  }

  /** Returns this news with one service's scarcity, rival and room in place of the whole's. */
  News seenBy(Division.Standing service) {
    return new News(
        epoch,
        version,
        limit,
        settings,
        longestLease,
        pausedFor,
        doubted,
        service.scarce(),
        over,
        recall,
        recallsAll,
        settled,
        wakeWaitersIn,
        service.rivalId(),
        service.rival(),
        new ForPools(pools.unmarked(), pools.disputedFor(), service.room(), service.asked()),
        recovery,
        division);
  }

  boolean paused() {
    return pausedFor > 0;
  }

  /** Returns whether Redis has units that nobody has asked for. The older script never says so. */
  boolean hasRoom() {
    return !paused() && pools.free() > 0 && poorestUnits < 0;
  }

  /** Returns whether Redis grants nothing at all. */
  boolean frozen() {
    return paused() && !recovery.unitsMove();
  }
}
