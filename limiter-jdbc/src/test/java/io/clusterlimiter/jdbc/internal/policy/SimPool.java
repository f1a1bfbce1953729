package io.clusterlimiter.jdbc.internal.policy;

import static io.clusterlimiter.jdbc.internal.policy.World.millis;

import java.util.ArrayList;
import java.util.List;

/**
 * Borrowers, a connecting thread, its helpers and their connections, doing as a real {@link Pool}
 * plans. It throws if a pool connects more at once than it may.
 */
final class SimPool {
  /**
   * What the application does.
   *
   * @param atOnce how many connections a thread needs before it can finish; above 1, one thread
   */
  record Work(int threads, int holdMillis, int pauseMillis, int atOnce, int floor, boolean pooled) {
    static Work busy(int threads) {
      return new Work(threads, 40, 0, 1, 0, true);
    }
  }

  private enum Phase {
    CONNECTING,
    MARKED,
    COUNTED,
    IDLE,
    LENT,
    CLOSING
  }

  static final int MOST_AT_ONCE = 8;

  private static final long HELD = Long.MAX_VALUE;

  private static final class Connection {
    Phase phase = Phase.CONNECTING;
    boolean granted;
    boolean leased;
    boolean used;
    boolean byHelper;
    long begunAt;
    long until;
    long markedAt;
    Listing counted;
    int limitAtCount;
    World.Session session;
  }

  final Pool pool;
  final Work work;

  private final World world;
  private final SimJvm jvm;
  private final int holder;
  private final List<Connection> connections = new ArrayList<>();
  private final long[] pausedUntil;

  int maximum = 20;

  /** No more of its threads than this want a connection at once. */
  int activeThreads = Integer.MAX_VALUE;

  int mostAtOnce;
  int queued;
  long queuedSince;
  int served;
  int waiting;

  /** Since when it has waited without being served, for reasons that the policy could mend. */
  long starvedSince;

  private int granted;
  private int peak;
  private long openedAt;
  private long returnedAt;
  private boolean readingDue;
  private boolean lastConnectFailed;

  SimPool(World world, SimJvm jvm, int holder, Work work) {
    this.world = world;
    this.jvm = jvm;
    this.holder = holder;
    this.work = work;
    pool = new Pool(holder, work.pooled, world.random, world.now);
    pausedUntil = new long[work.threads];
    starvedSince = world.now;
    openedAt = world.now;
    returnedAt = world.now;
  }

  private int count(Phase first, Phase last) {
    int count = 0;
    for (Connection connection : connections) {
      count +=
          connection.phase.compareTo(first) >= 0 && connection.phase.compareTo(last) <= 0 ? 1 : 0;
    }
    return count;
  }

  int kept() {
    return count(Phase.IDLE, Phase.LENT);
  }

  /** Returns the kept connections that the server has. */
  int alive() {
    int alive = 0;
    for (Connection connection : connections) {
      alive += isKept(connection) && connection.session.open ? 1 : 0;
    }
    return alive;
  }

  private static boolean isKept(Connection connection) {
    return connection.phase == Phase.IDLE || connection.phase == Phase.LENT;
  }

  /** Returns what the member tells Redis that it holds for this pool. */
  int units() {
    int units = granted;
    for (Connection connection : connections) {
      units += connection.granted || connection.phase.compareTo(Phase.IDLE) >= 0 ? 1 : 0;
    }
    return units;
  }

  void grant() {
    queued--;
    queuedSince = world.now;
    granted++;
  }

  void loseLease() {
    connections.forEach(connection -> connection.leased = false);
  }

  void redeem() {
    connections.forEach(connection -> connection.leased |= isKept(connection));
  }

  void kill() {
    connections.forEach(connection -> world.disconnect(connection.session));
  }

  /** Lets a tick pass for the connections and the borrowers. */
  void work() {
    for (int i = connections.size() - 1; i >= 0; i--) {
      if (connections.get(i).until <= world.now) {
        advance(connections.get(i));
      }
    }
    int lent = count(Phase.LENT, Phase.LENT);
    for (int thread = 0; thread < pausedUntil.length; thread++) {
      if (pausedUntil[thread] <= world.now && waiting + lent < activeThreads) {
        pausedUntil[thread] = HELD;
        waiting++;
      }
    }
    for (Connection connection : connections) {
      if (connection.phase == Phase.IDLE && waiting > 0 && !(connection.used && owes())) {
        lend(connection);
      }
    }
    starvedSince = waiting == 0 ? world.now : starvedSince;
  }

  /** The budget decides while a connection is still on its way back, or being read on. */
  private boolean owes() {
    return pool.plan().owes() || readingDue;
  }

  private void advance(Connection connection) {
    switch (connection.phase) {
      case CONNECTING -> mark(connection);
      case MARKED -> {
        connection.counted = world.list();
        connection.limitAtCount = jvm.limit;
        move(connection, Phase.COUNTED, world.random.nextInt(2) * 20);
        if (connection.until <= world.now) {
          judge(connection);
        }
      }
      case COUNTED -> judge(connection);
      case LENT -> takeBack(connection);
      case CLOSING -> {
        world.disconnect(connection.session);
        connections.remove(connection);
      }
      case IDLE -> {}
    }
  }

  private void move(Connection connection, Phase phase, int forMillis) {
    connection.phase = phase;
    connection.until = phase == Phase.IDLE ? HELD : world.now + millis(forMillis);
  }

  private void mark(Connection connection) {
    if (!world.databaseUp) {
      fail(connection);
      return;
    }
    connection.session = world.connect(holder);
    connection.markedAt = world.now;
    move(connection, Phase.MARKED, 0);
    if (world.random.nextBoolean()) {
      advance(connection);
    }
  }

  private void judge(Connection connection) {
    Listing listing = connection.counted;
    Pool.Verdict verdict =
        !world.countsAfterMark || pool.keepsAtOnce(listing.total(), connection.granted, jvm.limit)
            ? Pool.Verdict.KEEP
            : pool.judge(
                listing,
                alive() + 1,
                connection.granted,
                jvm.limit,
                connection.markedAt,
                world.now);
    if (!connection.session.open || verdict == Pool.Verdict.CLOSE) {
      world.disconnect(connection.session);
      fail(connection);
    } else if (verdict == Pool.Verdict.COUNT_AGAIN) {
      move(connection, Phase.MARKED, 0);
    } else {
      move(connection, Phase.IDLE, 0);
      openedAt = world.now;
      // If the limit has just been lowered, others may have been kept under the old one since the
      // count.
      world.keptUnder(Math.max(jvm.limit, connection.limitAtCount));
      lastConnectFailed = false;
      if (work.pooled) {
        pool.connected(connection.begunAt, world.now);
      }
    }
  }

  private void fail(Connection connection) {
    connections.remove(connection);
    lastConnectFailed = true;
    pool.connectFailed(world.now);
  }

  private void lend(Connection connection) {
    if (!connection.session.open) {
      move(connection, Phase.CLOSING, 0);
      return;
    }
    connection.used = true;
    move(connection, Phase.LENT, 1 + world.random.nextInt(2 * work.holdMillis));
    int lent = count(Phase.LENT, Phase.LENT);
    peak = Math.max(peak, lent);
    if (work.atOnce > 1 && lent < work.atOnce) {
      connection.until = HELD;
      return;
    }
    for (Connection held : connections) {
      held.until = work.atOnce > 1 && held.phase == Phase.LENT ? connection.until : held.until;
    }
    waiting--;
    served++;
    starvedSince = world.now;
  }

  private void takeBack(Connection connection) {
    returnedAt = world.now;
    move(connection, work.pooled && connection.session.open ? Phase.IDLE : Phase.CLOSING, 0);
    for (int thread = 0; thread < pausedUntil.length; thread++) {
      if (pausedUntil[thread] == HELD) {
        pausedUntil[thread] = world.now + millis(world.random.nextInt(2 * work.pauseMillis + 1));
        break;
      }
    }
  }

  void observe() {
    int unleased = 0;
    for (Connection connection : connections) {
      unleased += isKept(connection) && !connection.leased ? 1 : 0;
      if (readingDue && connection.phase == Phase.IDLE) {
        read(connection);
      }
    }
    int idle = count(Phase.IDLE, Phase.IDLE);
    int lent = count(Phase.LENT, Phase.LENT);
    pool.observe(
        new Usage(
            idle + lent,
            lent,
            idle,
            unleased,
            count(Phase.CONNECTING, Phase.COUNTED),
            count(Phase.CLOSING, Phase.CLOSING),
            0,
            granted,
            queued,
            waiting,
            ready(),
            work.pooled ? maximum : Integer.MAX_VALUE,
            work.floor,
            Math.max(peak, lent),
            openedAt,
            returnedAt),
        world.now);
    peak = 0;
  }

  private void read(Connection connection) {
    readingDue = false;
    world.readings++;
    if (connection.session.open) {
      pool.listed(world.list(), alive(), jvm.limit, world.now);
    } else {
      move(connection, Phase.CLOSING, 0);
    }
  }

  /** A pool has one thread that connects, and an unpooled source one for each caller. */
  private int ready() {
    int opening = count(Phase.CONNECTING, Phase.COUNTED);
    if (!work.pooled) {
      return Math.max(0, waiting - opening);
    }
    int idle = count(Phase.IDLE, Phase.IDLE);
    boolean free = opening == helping() && kept() + opening < maximum;
    return free && (waiting > 0 || idle < work.floor) ? 1 : 0;
  }

  private int helping() {
    int helping = 0;
    for (Connection connection : connections) {
      helping += connection.byHelper && connection.phase.compareTo(Phase.IDLE) < 0 ? 1 : 0;
    }
    return helping;
  }

  void act() {
    Plan plan = pool.plan();
    queuedSince = queued == 0 ? world.now : queuedSince;
    queued = plan.ask();
    int toClose = plan.close();
    for (Connection connection : connections) {
      if (toClose > 0 && connection.phase == Phase.IDLE) {
        move(connection, Phase.CLOSING, 0);
        toClose--;
      } else if (connection.phase == Phase.IDLE && waiting > 0) {
        lend(connection);
      }
    }
    boolean knock = plan.knock() && granted == 0;
    int begun = 0;
    for (; granted > 0 && ready() > 0; granted--, begun++) {
      connect(true);
    }
    for (; granted > 0 && begun < plan.hold() && helping() < plan.helpers(); granted--, begun++) {
      help();
    }
    granted = Math.max(0, Math.min(granted, Math.max(plan.hold(), plan.ask()) - begun));
    if (knock && ready() > 0) {
      connect(false);
    }
    if (plan.read()) {
      pool.reading(world.now);
      readingDue = true;
    }
  }

  /** The real pool has a check of its own on its maximum. Here the plan alone must keep to it. */
  private void help() {
    if (jvm.byDatabase || lastConnectFailed) {
      throw new AssertionError("a helper connects while the pool should go one at a time");
    }
    connect(true).byHelper = true;
  }

  private Connection connect(boolean withUnit) {
    Connection connection = new Connection();
    connection.begunAt = world.now;
    connection.granted = withUnit;
    connection.leased = withUnit;
    move(connection, Phase.CONNECTING, 1 + world.random.nextInt(world.slowestConnectMillis));
    connections.add(connection);
    pool.connecting();
    int opening = count(Phase.CONNECTING, Phase.COUNTED);
    mostAtOnce = Math.max(mostAtOnce, opening);
    if (work.pooled && (opening > MOST_AT_ONCE || kept() + opening > maximum)) {
      throw new AssertionError(opening + " connects at once, in a pool that has " + kept());
    }
    return connection;
  }
}
