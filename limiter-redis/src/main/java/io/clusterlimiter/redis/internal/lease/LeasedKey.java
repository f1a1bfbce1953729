package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.Conversation.NEVER;

import io.clusterlimiter.local.internal.Key;
import io.clusterlimiter.redis.internal.lease.KeyLine.Answer;
import io.clusterlimiter.redis.internal.lease.KeyLine.Tries;

/**
 * One key's side of the protocol; the script's is {@code perkey.lua}. Guarded by the engine's lock.
 *
 * <p>The key's limit rests on Redis counting at least {@link #held()} units for this member. They
 * come only with the answer to a line, and a line reports them gone only once they are.
 */
final class LeasedKey extends Key {
  private static final long MILLIS = 1_000_000;

  /** For how long a unit that nobody else wants is kept for the next caller. */
  private static final long IDLE = 100 * MILLIS;

  /**
   * For how long units pass from caller to caller here, if a poorer member waits and if any does.
   */
  private static final long SHORT_SLICE = 25 * MILLIS;

  private static final long LONG_SLICE = 500 * MILLIS;

  /** For how long one answer refuses a flood of tries. */
  private static final long ANSWER_LASTS = 20 * MILLIS;

  /** What is in no hurry is sent at a multiple of this, so that many keys share a call. */
  private static final long BEAT = 25 * MILLIS;

  private static final long UNHURRIED = 500 * MILLIS;

  final long serial;
  long timerAt = NEVER;
  boolean inBatch;

  /** Whether it held units when the member last joined, and has not been reported since. */
  boolean undeclared;

  private final LeasedKeys keys;

  // What Redis has last confirmed.
  private int counted;
  private int callers;
  private int asked;
  private int askedStep;
  private boolean askedPatiently;
  private int judgedBy;
  private int highestLimit;
  private boolean over;
  private int rival = NO_RIVAL;

  private boolean mustReport;
  private boolean overdrawn;

  // Tries: those that the answer under way will cover, and those that the last has refused.
  private int covered;
  private int refusable;
  private long fullAt = NEVER;
  private long refusedSince = NEVER;
  private long quietAt = NEVER;

  /** Whether tries go on being refused, so that the member waits in Redis on their behalf. */
  private boolean pressing;

  /** Whether free units are kept for the next of those tries. */
  private boolean lingering;

  private long grantedAt;
  private long reportedAt;
  private long unchangedSince;
  private long reportAt = NEVER;
  private long idleSince = NEVER;

  LeasedKey(LeasedKeys keys, String name, long serial) {
    super(keys, name);
    this.keys = keys;
    this.serial = serial;
  }

  @Override
  protected int rival() {
    return keys.isKeeping() ? NO_RIVAL : rival;
  }

  @Override
  protected boolean isSupplied() {
    return !keys.isKeeping();
  }

  @Override
  protected void settle() {
    long now = engine.now();
    // Others may take up a raise, so a return to the old limit is a lowering like any other.
    highestLimit = Math.max(highestLimit, limit());
    boolean barred = over || limit() < highestLimit;
    if (barred) {
      callBack();
    } else {
      useAllowance();
    }
    boolean open = !barred && !hasHadItsSlice(now);
    if (now >= quietAt) {
      refusedSince = NEVER;
      quietAt = NEVER;
    }
    pressing = refusedSince <= now - Shortage.LASTING_NANOS;
    do {
      if (open) {
        letPass();
      }
    } while (answersOne(now));
    if (gate.impatient() == 0 && (refusable > 0 || keys.outage() != null)) {
      engine.refusals().shedOverflow(gate);
    }
    refusable = 0;
    lingering = pressing && open && gate.size() == 0;
    if (overdrawn && counted == 0 && !inBatch && gate.size() == 0) {
      addUnits(-free());
    }
    idleSince = free() > 0 ? Math.min(idleSince, now) : NEVER;
    if (!inBatch) {
      schedule(now);
    }
  }

  private boolean hasHadItsSlice(long now) {
    return rival() != NO_RIVAL && now - grantedAt >= (rival < held() ? SHORT_SLICE : LONG_SLICE);
  }

  private void useAllowance() {
    long units = Math.min(Math.min(keys.allowance(), limit()) - held(), gate.units() - free());
    if (units > 0) {
      overdrawn |= held() == 0;
      addUnits((int) units);
    }
  }

  /** Turns away waiters that cannot be served. Returns whether that may let others pass. */
  private boolean answersOne(long now) {
    RuntimeException outage = keys.outage();
    if (outage != null && keys.isRefused()) {
      gate.failAll(() -> Reachability.explain(engine.name(), outage));
    }
    if (gate.impatient() == 0) {
      return false;
    } else if (outage != null) {
      failImpatient(() -> Reachability.explain(engine.name(), outage));
      return true;
    }
    boolean full =
        refusable-- > 0
            || (long) held() - free() + gate.firstWeight() > limit()
            || (pressing && fullAt != NEVER && now - fullAt < ANSWER_LASTS);
    // For a heavy try the script would save up units, and refuse lighter callers meanwhile.
    if (full && gate.firstWeight() == 1) {
      refusedSince = Math.min(refusedSince, now);
      quietAt = now + Shortage.LASTING_NANOS;
    }
    return full && refuseImpatient();
  }

  private void schedule(long now) {
    long at = isUrgent() ? now : Math.min(reportAt, onTheBeat(unhurriedAt()));
    if (at == NEVER && quietAt == NEVER && held() == 0 && waiting() == 0) {
      keys.drop(this);
      forget();
    } else {
      keys.schedule(this, at <= now, Math.min(at, onTheBeat(quietAt)));
    }
  }

  private boolean isUrgent() {
    boolean asks = asked == 0 || step() != askedStep || (isPatient() && !askedPatiently);
    return mustReport
        || undeclared
        || counted != held()
        || (wants() > 0 && (asks || (triers() > 0 && covered == 0)))
        || (asked > 0 && limit() != judgedBy)
        || (held() > 0 && limit() < highestLimit)
        || (givesUpFreeUnits() && (over || rival != NO_RIVAL || gate.size() > 0));
  }

  private long unhurriedAt() {
    long at = givesUpFreeUnits() ? idleSince + IDLE : NEVER;
    at = asked > 0 && wants() == 0 ? Math.min(at, reportedAt + BEAT) : at;
    return callers != waiting() ? Math.min(at, reportedAt + UNHURRIED) : at;
  }

  private static long onTheBeat(long time) {
    return time == NEVER ? NEVER : (time / BEAT + 1) * BEAT;
  }

  private boolean givesUpFreeUnits() {
    return free() > 0 && (over || !(keys.isKeeping() || lingering));
  }

  private boolean isPatient() {
    return gate.patient() > 0 || (pressing && gate.firstWeight() <= 1);
  }

  /** Returns how many may not wait for room: the impatient, and any beyond the queue's bound. */
  private int triers() {
    return gate.impatient() + engine.refusals().overflow(gate);
  }

  private int step() {
    return Math.max(1, gate.firstWeight()) - free();
  }

  private int wants() {
    int room = limit() - held();
    return (gate.size() == 0 && !pressing) || step() <= 0 || room <= 0
        ? 0
        : (int) Math.max(step(), Math.min(gate.units() - free(), room));
  }

  // For the member.

  /** Gives up the free units, and returns what to tell Redis. */
  KeyLine report() {
    if (givesUpFreeUnits()) {
      addUnits(-free());
      idleSince = NEVER;
    }
    mustReport = false;
    overdrawn = false;
    int wants = wants();
    Tries tries = covered > 0 ? Tries.PENDING : Tries.NEW;
    covered = wants == 0 || triers() == 0 ? 0 : covered > 0 ? covered : triers();
    return new KeyLine(
        KeyWords.encode(name),
        held(),
        wants,
        wants == 0 ? 0 : step(),
        waiting(),
        isPatient(),
        covered == 0 ? Tries.NONE : tries,
        keys.ownLimit(name));
  }

  /** Takes the answer to the line, and reckons what Redis has stored as the script does. */
  void take(KeyLine line, Answer answer, long now) {
    int granted = answer.granted();
    addUnits(granted);
    boolean same = granted == 0 && counted == line.has() && (asked > 0 || over);
    unchangedSince = same ? unchangedSince : now;
    counted = line.has() + granted;
    callers = Math.max(0, line.callers() - granted);
    asked = line.patient() || answer.pending() ? line.wants() - granted : 0;
    askedStep = Math.min(line.step(), asked);
    askedPatiently = line.patient();
    if (answer.limit() >= 0) {
      judgedBy = answer.limit();
      highestLimit = judgedBy;
      over = answer.over();
    }
    if (rival != answer.rival()) {
      rival = answer.rival();
      engine.announceDemand();
    }
    if (covered > 0 && !answer.pending()) {
      // That a heavy caller does not fit says nothing of a light one behind it.
      refusable = granted > 0 ? 0 : line.step() > 1 ? 1 : covered;
      fullAt = granted == 0 && line.step() == 1 ? now : NEVER;
      covered = 0;
    }
    grantedAt = granted > 0 ? now : grantedAt;
    reportedAt = now;
    reportAt = asked > 0 || (over && counted > 0) ? keys.recheckAt(unchangedSince, now) : NEVER;
    if (answer.againIn() >= 0) {
      reportAt = Math.min(reportAt, now + answer.againIn() * MILLIS);
    }
    touch();
  }

  /** Has the key reported at once, because Redis has asked. */
  void reportSoon() {
    mustReport = true;
    touch();
  }

  /** Has it reported at once if it waits, because Redis may have asked in vain. */
  void askAgain() {
    if (asked > 0 || (inBatch && gate.size() > 0)) {
      reportSoon();
    }
  }

  /** The member joins again, which voids all that Redis has of it. */
  void startAfresh() {
    undeclared = held() > 0 && !overdrawn;
    inBatch = false;
    counted = 0;
    callers = 0;
    asked = 0;
    covered = 0;
    reportAt = NEVER;
    touch();
  }
}
