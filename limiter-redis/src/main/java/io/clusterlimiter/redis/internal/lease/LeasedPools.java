package io.clusterlimiter.redis.internal.lease;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.clusterlimiter.Permit;
import io.clusterlimiter.internal.Outlook;
import io.clusterlimiter.internal.ServiceShares;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Pools;
import io.clusterlimiter.redis.internal.lease.Request.Report;
import io.clusterlimiter.redis.internal.lease.Request.Use;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * What a {@link Member} tells Redis for its connection pools, and what it has heard for them. The
 * script's side is {@code pools.lua}. Fields are guarded by the engine's lock.
 */
final class LeasedPools extends Pools {
  private static final long NEVER = Long.MAX_VALUE;

  /** As in the script. Only a clock that was set back can make it say more. */
  private static final long DISPUTE_NANOS = MILLISECONDS.toNanos(5000);

  /** Half of a dispute: ample time for all members to hear that it goes on. */
  private static final long DISPUTE_MARGIN_NANOS = DISPUTE_NANOS / 2;

  private final Member member;
  private final Surplus surplus;
  private final OwnService service;
  private final Names names;
  private final ThreadLocal<@Nullable Boolean> acquiringForPool = new ThreadLocal<>();

  /** Read without the lock, by every acquire. */
  private volatile boolean unmarked;

  // What the pools have said.
  private int declared;
  private boolean stuck;
  private boolean disputes;

  /** The declared units that are known to come on top of the engine's; see {@link #keepApart}. */
  private int apart;

  // What Redis has said.
  private Report confirmed = Report.EMPTY;
  private boolean knowsUnmarked;
  private long disputedUntil;
  private long newUntil = NEVER;

  /** The facts that demand listeners were last run for, a bit each. */
  private int announced;

  LeasedPools(Engine engine, Member member, Surplus surplus, OwnService service, Names names) {
    super(engine);
    this.member = member;
    this.surplus = surplus;
    this.service = service;
    this.names = names;
  }

  // For pools.

  @Override
  public Names names() {
    return names;
  }

  @Override
  public ServiceShares shares() {
    return engine.read(service::shares);
  }

  @Override
  public Outlook outlook() {
    return engine.read(
        () -> {
          long now = engine.now();
          News.ForPools heard = member.news().pools();
          return new Outlook(
              isWitnessed(),
              member.isGranting(now),
              now < disputedUntil,
              heard.free(),
              member.poorestRival().isPresent() ? heard.asked() : 0);
        });
  }

  /** A closed member hears no more news, so it cannot tell. */
  private boolean isWitnessed() {
    return isAttached() && !unmarked && !knowsUnmarked && !engine.isClosed();
  }

  @Override
  public void attach(boolean marks) {
    engine.update(
        () -> {
          super.attach(marks);
          if (!marks) {
            unmarked = true;
          }
        });
  }

  @Override
  public <T> T forPool(Supplier<T> acquire) {
    Boolean outer = acquiringForPool.get();
    acquiringForPool.set(true);
    try {
      return acquire.get();
    } finally {
      if (outer == null) {
        acquiringForPool.remove();
      }
    }
  }

  @Override
  protected void beforeAcquire() {
    if (!unmarked && acquiringForPool.get() == null) {
      engine.updateWithNextAcquire(() -> unmarked = true);
    }
  }

  @Override
  public void declare(int units) {
    engine.update(
        () -> {
          long counted = member.held();
          apart = apart == 0 ? 0 : Math.max(0, apart + units - declared);
          declared = units;
          if (member.held() > counted && !engine.isClosed()) {
            member.holdsMore();
          }
        });
  }

  @Override
  public @Nullable Permit redeem() {
    AtomicReference<@Nullable Permit> permit = new AtomicReference<>();
    engine.update(
        () -> {
          if (inUse() > engine.inUse() && member.mayRedeem()) {
            freeOne(engine.now());
            permit.set(engine.takeOne());
          }
        });
    return permit.get();
  }

  /** Uses a unit on hand if that stands for a declared one. Either way no more is held. */
  private void freeOne(long now) {
    if (engine.free() == 0) {
      surplus.takeBack(now);
    }
    if (engine.free() == 0 || apart > 0) {
      surplus.receive(1, now);
      apart = Math.max(0, apart - 1);
    }
  }

  @Override
  public void dispute() {
    engine.update(() -> disputes = true);
  }

  @Override
  public void report(boolean stuck, Duration oldestBorrow) {
    super.report(stuck, oldestBorrow);
    // A change would shut the lane, and this is said often.
    if (engine.read(() -> this.stuck != stuck)) {
      engine.update(() -> this.stuck = stuck);
    }
  }

  @Override
  public int inUse() {
    return (int) withDeclared(engine.inUse());
  }

  // For the member, under the lock.

  /** Returns so many of the engine's units, or more if more are declared. */
  long withDeclared(long units) {
    return Math.max(units + apart, declared);
  }

  /**
   * Comes before the engine gets more units. If a plain caller may take them, they cannot stand for
   * declared ones: the member would return as many, and so pass a connection's unit to that caller.
   */
  void keepApart(int onlyDeclared) {
    if (unmarked) {
      apart = onlyDeclared;
    }
  }

  Report toReport(long now) {
    return new Report(use(now), knowsUnmarked, disputes, stuck, oldestBorrow().toMillis());
  }

  private Use use(long now) {
    if (unmarked) {
      return Use.UNMARKED;
    } else if (isAttached()) {
      return Use.MARKING;
    }
    return now < newUntil ? Use.NEW : Use.UNATTACHED;
  }

  /** Returns when Redis must be called for the pools' sake. */
  long callDueAt(long now) {
    if (use(now) != confirmed.use() || (stuck != confirmed.stuck() && engine.queue().size() > 0)) {
      return now;
    }
    return disputes ? disputedUntil - DISPUTE_MARGIN_NANOS : NEVER;
  }

  /** A JVM that is short of CPU takes seconds to start its pool, so it has its first lease to. */
  void confirm(Report report, long trustedUntil) {
    confirmed = report;
    disputes &= !report.disputes();
    newUntil = Math.min(newUntil, trustedUntil);
  }

  void hear(News news, long now) {
    // During grace Redis may not yet have heard from the unmarked users that it forgot.
    knowsUnmarked = news.pools().unmarked() || (knowsUnmarked && news.paused());
    if (news.pools().disputedFor() > 0) {
      long left = Math.min(DISPUTE_NANOS, MILLISECONDS.toNanos(news.pools().disputedFor()));
      disputedUntil = Math.max(disputedUntil, now + left);
    }
  }

  /** Runs the demand listeners if whom the pools go by may have changed. */
  void announceChanges(boolean inGrace, long now) {
    if (!isAttached()) {
      return;
    }
    boolean disputed = now < disputedUntil;
    int facts =
        (isWitnessed() ? 1 : 0)
            | (disputed ? 2 : 0)
            | (member.isReachable() ? 0 : 4)
            | (inGrace ? 8 : 0);
    if (facts != announced) {
      announced = facts;
      engine.announceDemand();
    }
    engine.wakeAt(disputed ? disputedUntil : NEVER);
  }
}
