package io.clusterlimiter.redis.internal.lease;

import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Refusals;
import io.clusterlimiter.redis.internal.lease.Request.Ledger;

/**
 * Decides when a {@link Member} knows enough to turn away those that will not wait for room.
 * Guarded by the engine's lock.
 */
final class Verdicts {
  private final Engine engine;
  private final Member member;
  private final Conversation calls;
  private final Reachability redis;
  private final Surplus surplus;
  private final Shortage shortage;

  Verdicts(
      Engine engine,
      Member member,
      Conversation calls,
      Reachability redis,
      Surplus surplus,
      Shortage shortage) {
    this.engine = engine;
    this.member = member;
    this.calls = calls;
    this.redis = redis;
    this.surplus = surplus;
    this.shortage = shortage;
  }

  /** Answers whom it can, given the news and the units that the member has been granted in all. */
  void answerWaiters(News news, long granted, long now) {
    if (engine.queue().size() == 0) {
      return;
    }
    RuntimeException outage = redis.outage();
    if (outage != null && redis.isRefused()) {
      engine.queue().failAll(() -> Reachability.explain(engine.name(), outage));
    } else if (outage != null) {
      engine.refusals().failImpatient(() -> Reachability.explain(engine.name(), outage));
      engine.refusals().shedOverflow();
    } else {
      refuseIfFull(news, granted, now);
    }
  }

  /** One at a time: that a heavy waiter does not fit says nothing of a light one behind it. */
  private void refuseIfFull(News news, long granted, long now) {
    Refusals refusals = engine.refusals();
    while (news.settled() && knowsThereIsNoRoom(granted, now)) {
      if (engine.queue().impatient() == 0) {
        refusals.shedOverflow();
        return;
      }
      long since = engine.queue().impatientSince(now);
      if (!calls.answers(since)) {
        return;
      }
      // A unit that another member keeps for a moment needs two round trips to get here.
      boolean mayLinger = !shortage.isPressing(now) && news.recovery().members() > 1;
      long refuseAt = mayLinger ? since + 2 * surplus.linger() : now;
      if (refuseAt > now) {
        engine.wakeAt(refuseAt);
        return;
      }
      shortage.refused(refusals.refuseImpatient(), surplus.usable(), now);
    }
  }

  private boolean knowsThereIsNoRoom(long granted, long now) {
    // With no rival, a unit on its way to Redis is about to come straight back.
    long kept = member.pools().withDeclared(surplus.usable());
    boolean returning =
        member.poorestRival().isEmpty() && granted - kept > calls.confirmed().returned();
    Request inFlight = calls.inFlight();
    return calls.isUpToDate()
        && !redis.isSilent(now)
        && !returning
        && isQueuedBy(calls.confirmed(), granted)
        && (inFlight == null ? !redis.mustRetry() : isQueuedBy(inFlight.ledger(), granted));
  }

  /** Returns whether that ledger leaves this member queued in Redis for its first waiter. */
  private boolean isQueuedBy(Ledger told, long granted) {
    return told.wanted() > granted && told.step() <= engine.queue().firstWeight();
  }
}
