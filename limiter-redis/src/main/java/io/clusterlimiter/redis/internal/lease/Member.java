package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.Conversation.NEVER;

import io.clusterlimiter.Bound;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.internal.PoolSupport.Names;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.local.internal.Supply;
import io.clusterlimiter.redis.internal.lease.Message.Account;
import io.clusterlimiter.redis.internal.lease.Request.Kind;
import io.clusterlimiter.redis.internal.lease.Request.Ledger;
import io.clusterlimiter.redis.internal.lease.Request.Testimony;
import io.github.resilience4j.core.IntervalFunction;
import java.util.List;
import java.util.Objects;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * A member's side of the protocol: it leases units from the script and supplies them to an engine.
 *
 * <p>This is a state machine with no I/O, threads or clock of its own. The {@code on...} methods
 * record what happened; {@link #settle()} then decides everything from the state alone. One request
 * is in flight at a time, and whatever happens meanwhile rides on the next. All fields are guarded
 * by the engine's lock.
 *
 * <p>The cap rests on two invariants. Redis counts at least {@link #held()} units for this member,
 * because units come only by a grant or a join, and are reported as returned only once the engine
 * no longer has them. And the engine's deadline falls before the lease, or a new epoch's grace,
 * ends in Redis, because it is counted from when the request was sent.
 *
 * <p>Work goes on through an outage because of a third. A unit that a request has returned can
 * never be used again, even if no reply comes, so the member returns one only on fresh word that
 * Redis is granting. Without that it calls first, and keeps the unit if Redis does not answer.
 */
public final class Member implements Supply {
  /** A new incarnation restarts the totals long before they outgrow what Lua keeps exactly. */
  private static final long MAX_TOTAL = 1_000_000_000_000L;

  private final Engine engine;
  private final MemberConfig config;
  private final Port port;
  private final Surplus surplus;
  private final Shortage shortage = new Shortage();
  private final Trust trust;
  private final Conversation calls;
  private final Reachability redis;
  private final LeasedPools pools;
  private final OwnService service;
  private final LeasedKeys keys;
  private final Verdicts verdicts;

  private News news;

  // This incarnation. Messages for any other are ignored.
  private long incarnation = 1;
  private boolean joined;
  private long granted;
  private long seen;
  private long ordered;
  private long drained;

  /** Whether more is held than the join in flight declares. */
  private boolean outgrown;

  private boolean established;
  private boolean announcedLeaving;
  private boolean gone;
  private long emptySince = NEVER;

  public Member(
      Engine engine, MemberConfig config, Names names, IntervalFunction backOff, Port port) {
    this.engine = engine;
    this.config = config;
    this.port = port;
    surplus = new Surplus(engine, shortage);
    trust = new Trust(engine, config);
    calls = new Conversation(config);
    redis = new Reachability(backOff);
    service = new OwnService(engine, config);
    pools = new LeasedPools(engine, this, surplus, service, names);
    keys = new LeasedKeys(engine, config, redis);
    verdicts = new Verdicts(engine, this, calls, redis, surplus, shortage);
    news = News.initial(config.limit());
  }

  /** Returns the last news heard. */
  public News news() {
    return engine.read(() -> news);
  }

  public LeasedPools pools() {
    return pools;
  }

  /** Returns a visitor's request that sets a key's own limit or, with -1, clears it. */
  public Request setKeyLimit(String key, int limit) {
    return engine.read(() -> Request.setKeyLimit(config, news, keys.visit(), key, limit));
  }

  // What happened.

  public void onReply(Request request, Reply reply) {
    onOutcome(request, () -> takeReply(request, reply, engine.now()));
  }

  public void onFailure(Request request, RuntimeException failure) {
    onOutcome(request, () -> takeFailure(failure, engine.now()));
  }

  private void onOutcome(Request request, Runnable take) {
    engine.update(
        () -> {
          if (calls.end(request)) {
            take.run();
          }
        });
  }

  public void onPush(Message message) {
    engine.update(
        () -> {
          // On probation a grant needs the short trust that only a reply can begin.
          boolean needsReply = trust.isOnProbation() && message.account() != null;
          if (joined && message.news().epoch().equals(news.epoch()) && !needsReply) {
            take(message, engine.now());
          } else {
            calls.missNews();
          }
        });
  }

  /** Takes the reply to a visit. */
  public void onVisit(Reply reply) {
    engine.update(() -> keys.take(reply.keyLimits()));
    onPush(Objects.requireNonNull(reply.message()));
  }

  /** Redis has asked to hear of these keys. */
  public void onAsked(List<String> names) {
    engine.update(() -> keys.reportSoon(names));
  }

  /** There is news that only a call can tell. */
  public void onRumour() {
    engine.update(calls::missNews);
  }

  /** Pushes may have been lost. */
  public void onInterruption() {
    engine.update(
        () -> {
          calls.missNews();
          keys.askAgain();
        });
  }

  /** Begins an outage if Redis has never answered. The first call may still succeed and end it. */
  public void onSilentStart(RuntimeException failure) {
    engine.update(
        () -> {
          if (redis.losePatience()) {
            takeFailure(failure, engine.now());
          }
        });
  }

  private void takeFailure(RuntimeException failure, long now) {
    if (redis.failed(failure, now)) {
      engine.afterUnlock(() -> port.outage(failure));
    }
  }

  private void takeReply(Request request, Reply reply, long now) {
    if (redis.succeeded()) {
      engine.afterUnlock(() -> port.outage(null));
    }
    checkLease(now);
    Message message = reply.message();
    keys.take(reply.keyLimits());
    if (request.kind() == Kind.LEAVE) {
      keys.answer(request.keys(), reply.answers(), now);
      calls.confirm(request.ledger());
      announcedLeaving = true;
      leave(!reply.known() || request.ledger().held() == 0);
    } else if (request.incarnation() != incarnation) {
      calls.missNews();
    } else if (!reply.known() || message == null) {
      rejoin();
      calls.unknown(now);
      trust.unknownTo(message == null ? news : message.news(), news, calls.sentAt());
    } else {
      takeRenewal(request, reply, message, now);
    }
  }

  private void takeRenewal(Request request, Reply reply, Message message, long now) {
    Account account = message.account();
    boolean holdsUnits =
        held() > 0 || !keys.all().isEmpty() || (account != null && account.granted() > granted);
    long sentAt = calls.sentAt();
    long renewAt = trust.renew(sentAt, message, holdsUnits);
    if (renewAt == NEVER) {
      return;
    }
    calls.renewed(request, reply, renewAt, now);
    pools.confirm(request.report(), sentAt + config.trustNanos());
    surplus.noteRoundTrip(now - sentAt);
    if (!joined || message.news().version() > news.version()) {
      hear(message.news(), now);
      joined = true;
    }
    trust.confirm(message.news(), sentAt, !outgrown);
    if (!trust.isOnProbation() && !established) {
      engine.afterUnlock(port::established);
      established = true;
    }
    keys.answer(request.keys(), reply.answers(), now);
    take(message, now);
  }

  private void take(Message message, long now) {
    if (message.news().version() > news.version()) {
      hear(message.news(), now);
    }
    checkLease(now);
    Account account = message.account();
    if (account == null || account.incarnation() != incarnation || engine.isClosed()) {
      return;
    }
    seen = Math.max(seen, account.seen());
    ordered = Math.max(ordered, account.ordered());
    if (account.sponsors()) {
      calls.missNews();
    }
    if (account.granted() > granted) {
      pools.keepApart(onlyDeclared());
      int units = Math.toIntExact(account.granted() - granted);
      surplus.receive(units, now);
      shortage.granted(units);
      granted = account.granted();
      calls.granted(now);
      if (!trust.isOver()) {
        keys.settle(); // The same news may have taken a waiter's key from it.
        engine.serve(); // Before any time slice is judged: these units have not had theirs.
      }
    }
  }

  private void hear(News forAll, long now) {
    OptionalInt rival = poorestRival();
    News latest = service.hear(forAll);
    News before = news;
    news = latest;
    trust.hear(before, latest);
    calls.hear(before, latest, now);
    shortage.hear(latest, config.id(), now);
    pools.hear(latest, now);
    keys.hear(latest.division());
    if (!rival.equals(poorestRival())) {
      engine.announceDemand();
    }
    if (before.epoch().isEmpty() || before.paused() != latest.paused()) {
      engine.afterUnlock(() -> port.paused(latest.paused()));
    }
  }

  // What to do.

  @Override
  public boolean settle() {
    long now = engine.now();
    checkCall(now);
    if (outgrown && !calls.isBusy()) {
      rejoin();
    }
    if (engine.isClosed()) {
      settleClosed(now);
      return false;
    }
    checkLease(now);
    keys.observe(joined, news.paused(), now);
    calls.dateNews(now);
    shortage.observe(engine.queue().impatient() > 0, now);
    surplus.watchCallers(news.scarce(), now);
    // When Redis grants nothing, a unit given up is lost to everyone until it does again.
    boolean keeping = !joined || redis.mustRetry() || news.frozen() || now >= overdueAt();
    boolean over = trust.isOver();
    if (over) {
      surplus.giveUp(engine.free());
    } else if (keeping || !news.scarce()) {
      surplus.takeBack(now);
    } else {
      surplus.setAsideExpired(poorestRival(), now);
    }
    useAllowance(now);
    engine.serve();
    verdicts.answerWaiters(news, granted, now);
    for (; drained < ordered; drained++) {
      if (over) {
        engine.drainOne();
      }
    }
    boolean asking = !keeping && !giveUpSurplus(now);
    emptySince = need() > 0 ? NEVER : Math.min(emptySince, now);
    if (!calls.isBusy()) {
      callWhenDue(asking, now);
    }
    pools.announceChanges(news.paused(), now);
    engine.wakeAt(surplus.setAside() > 0 ? overdueAt() : NEVER);
    engine.wakeAt(Math.min(trust.nextDeadline(), shortage.quietAt()));
    return !over && (keeping || !news.scarce());
  }

  /** Returns false if there are units to give up, but Redis has to be heard from first. */
  private boolean giveUpSurplus(long now) {
    // With a waiter, what is free is too little for it. Only the script may save up for it.
    boolean all = owesRecall() || engine.queue().size() > 0;
    int idle = all ? engine.free() : surplus.idle(news.scarce(), poorestRival(), now);
    if (idle + surplus.setAside() == 0) {
      return true;
    }
    if (calls.isBusy() || now - calls.heardAt() > surplus.freshness(poorestRival(), held())) {
      return false;
    }
    surplus.giveUp(idle);
    if (idle > 0 && !all) {
      shortage.dropClaim();
    }
    return true;
  }

  private long overdueAt() {
    return calls.lateAt(surplus.patience());
  }

  private void checkCall(long now) {
    if (now < calls.vanishesAt()) {
      engine.wakeAt(calls.vanishesAt());
      return;
    }
    if (calls.hasLostOneAlready()) {
      takeFailure(Reachability.silence(), now);
    }
    calls.giveUp();
  }

  private void checkLease(long now) {
    if (!engine.isTrusted()) {
      surplus.giveUpSetAside();
      engine.revokeAll(Revocation.LEASE_LOST);
      trust.lose();
      rejoin();
      int open = engine.inUse();
      engine.afterUnlock(() -> port.leaseLost(open));
    } else if (now >= trust.endsAt()) {
      trust.lapse(); // It holds through the outage, and Redis may have dropped it.
      rejoin();
    }
  }

  /**
   * Has Redis count units that it did not grant. A join in flight is heard out first, or a member
   * that grows faster than Redis answers would never hear from it.
   */
  void holdsMore() {
    Request inFlight = calls.inFlight();
    if (!joined && inFlight != null && inFlight.incarnation() == incarnation) {
      outgrown = true;
    } else {
      rejoin();
    }
  }

  /** Begins an incarnation that will declare all that is held here, revoked permits included. */
  private void rejoin() {
    incarnation++;
    outgrown = false;
    joined = false;
    granted = held();
    seen = 0;
    ordered = 0;
    drained = 0;
    calls.confirm(Ledger.EMPTY);
    keys.startAfresh();
  }

  /** Returns the units that Redis must count for this member. */
  long held() {
    return pools.withDeclared(surplus.usable() + surplus.setAside());
  }

  /** Returns the units that are held only because the pools have declared them. */
  private int onlyDeclared() {
    return (int) (held() - surplus.usable() - surplus.setAside());
  }

  /** Takes units that Redis has not granted, to declare them when it is back. */
  private void useAllowance(long now) {
    if (!redis.isReachable() && !redis.isRefused()) {
      long allowed =
          Math.min(config.allowance(), Math.min(engine.limit(), service.ceiling())) - held();
      int units = (int) Math.min(allowed, engine.queue().units() - engine.free());
      if (units > 0 && engine.free() + units >= engine.queue().firstWeight()) {
        pools.keepApart(onlyDeclared());
        trust.overdraw();
        surplus.receive(units, now);
        rejoin();
      }
    }
  }

  private boolean owesRecall() {
    return joined && seen < news.recall() && (news.recallsAll() || held() > 0);
  }

  /** Returns the further units that callers wait for, or that refused tries claim. */
  private long need() {
    long need = Math.max(engine.queue().units() - engine.free(), shortage.claim());
    return Math.min(need, Integer.MAX_VALUE);
  }

  private Ledger ledger() {
    long need = need();
    return new Ledger(
        granted,
        granted - held(),
        need > 0 ? granted + need : 0,
        need > 0 ? Math.max(1, engine.queue().firstWeight() - engine.free()) : 0,
        engine.free() + surplus.setAside() > 0,
        engine.queue().patient() > 0,
        engine.queue().size(),
        drained,
        engine.revokedUnits() + onlyDeclared()); // Neither has a permit that a drain could take.
  }

  private void callWhenDue(boolean asking, long now) {
    Ledger ledger = ledger();
    long due;
    if (redis.mustRetry()) {
      due = redis.retryAt();
    } else if (!joined) {
      due = calls.rejoinAt();
    } else if (asking || owesRecall() || isUrgent(ledger) || keys.isDue()) {
      due = now;
    } else {
      boolean callersWait = need() > 0 || keys.waitingAtGates() > 0;
      due = Math.min(calls.dueAt(callersWait, now), pools.callDueAt(now));
      // Asking while the unit is still at work saves a hand-over the wait for the answer.
      long askAheadAt = surplus.askAheadAt(poorestRival(), now);
      due = calls.heardAt() < askAheadAt ? Math.min(due, askAheadAt) : due;
      // Only status() needs the count of waiters, and it can be a little behind. And a member that
      // refuses without asking must find out if Redis has gone silent.
      boolean stale = ledger.waiting() != calls.confirmed().waiting() || shortage.claim() > 0;
      due = stale ? Math.min(due, calls.unhurriedAt()) : due;
      // The caller that emptied the queue is often back at once, so the place is kept a moment.
      boolean needless = need() == 0 && calls.confirmed().wanted() > granted;
      due = needless ? Math.min(due, emptySince + surplus.linger()) : due;
    }
    if (due > now) {
      engine.wakeAt(due);
      return;
    }
    if (granted > MAX_TOTAL) {
      rejoin();
      ledger = ledger();
    }
    send(joined ? Kind.SYNC : Kind.JOIN, ledger, now);
  }

  /**
   * Returns whether Redis must hear of this at once. A queue that merely breathes need not be
   * reported: the member keeps its place in Redis, and says more when it has been served.
   */
  private boolean isUrgent(Ledger ledger) {
    long need = Math.max(0, ledger.wanted() - granted);
    long asked = Math.max(0, calls.confirmed().wanted() - granted);
    return ledger.returned() > calls.confirmed().returned()
        || (ledger.patient() && !calls.confirmed().patient())
        || ledger.drained() > calls.confirmed().drained()
        || (need > 0 && (need > 2 * asked || ledger.step() != calls.confirmed().step()));
  }

  private void send(Kind kind, Ledger ledger, long now) {
    Testimony testimony = trust.testify((long) engine.capacity() + surplus.setAside(), now);
    Request request =
        new Request(
            kind,
            config,
            incarnation,
            calls.nextSeq(),
            news,
            testimony,
            ledger,
            pools.toReport(now),
            keys.report(kind == Kind.JOIN),
            "");
    // First, since it can fail: a call that was never sent must not be waited for.
    engine.afterUnlock(() -> port.send(request));
    calls.sent(request, now);
    redis.called(now);
    engine.wakeAt(calls.vanishesAt());
  }

  /** Returns the units of revoked permits as they are closed, until the lease would end. */
  private void settleClosed(long now) {
    surplus.giveUpSetAside();
    if (gone || calls.isBusy()) {
      return;
    }
    boolean leaseOver = announcedLeaving && (trust.endsAt() == NEVER || now >= trust.endsAt());
    if (leaseOver || !redis.isReachable()) {
      leave(true);
    } else if (!announcedLeaving
        || redis.mustRetry()
        || held() < calls.confirmed().held()
        || owesRecall()
        || keys.hasLines()) {
      seen = news.version();
      send(Kind.LEAVE, ledger(), now);
    } else {
      engine.wakeAt(trust.endsAt());
    }
  }

  private void leave(boolean forGood) {
    gone = forGood;
    if (forGood) {
      engine.cancelWake();
    }
    engine.afterUnlock(() -> port.left(forGood));
  }

  // What pools ask.

  /** This goes by the lease rather than by {@link #joined}, which a healthy rejoin also clears. */
  boolean isGranting(long now) {
    return trust.isLeased(now) && redis.isPrompt(now) && !news.paused() && !engine.isClosed();
  }

  /** Returns whether Redis has counted the declared units, and found room for them. */
  boolean mayRedeem() {
    // Whatever raises held() but a grant begins an incarnation, so to have joined is to be counted.
    return joined
        && trust.isLeased(engine.now())
        && !news.paused()
        && !trust.isOver()
        && !service.isOverCeiling()
        && !engine.isClosed();
  }

  // What the engine asks.

  @Override
  public boolean ownsTheLimit() {
    return false;
  }

  @Override
  public @Nullable RuntimeException silence() {
    return redis.isSilent(engine.now()) || redis.mustRetry() || !joined
        ? Reachability.explain(engine.name(), Reachability.silence())
        : null;
  }

  @Override
  public @Nullable KeyTable keys() {
    return config.perKey() > 0 ? keys : null;
  }

  @Override
  public Bound bound() {
    return service.bound();
  }

  @Override
  public LimiterStatus.@Nullable Service service() {
    return service.line();
  }

  @Override
  public boolean isReachable() {
    return redis.isReachable();
  }

  @Override
  public OptionalInt poorestRival() {
    boolean waits = news.poorestUnits() >= 0 && !news.poorestId().equals(config.id());
    return waits && redis.isReachable()
        ? OptionalInt.of((int) Math.min(news.poorestUnits(), Integer.MAX_VALUE))
        : OptionalInt.empty();
  }
}
