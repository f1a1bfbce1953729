package io.clusterlimiter.local.internal;

import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.atomic.AtomicLongFieldUpdater;
import java.util.concurrent.atomic.AtomicReferenceFieldUpdater;
import org.jspecify.annotations.Nullable;

/** The permit: the one object that an acquire allocates when there is room. */
sealed class Grant implements Permit {
  private static final AtomicLongFieldUpdater<Grant> STATE =
      AtomicLongFieldUpdater.newUpdater(Grant.class, "state");
  private static final AtomicReferenceFieldUpdater<Grant, Notice> NOTICE =
      AtomicReferenceFieldUpdater.newUpdater(Grant.class, Notice.class, "notice");
  private static final Revocation[] REASONS = Revocation.values();

  // The state is one word, so that closing, shrinking and revoking agree on what is left: the
  // weight in the low half, then a bit for closed, then one more than the ordinal of the reason.
  private static final long CLOSED = 1L << 32;
  private static final int REASON_SHIFT = 33;

  final Term term;
  private volatile long state;
  private volatile @Nullable Notice notice;

  /** This permit's slot in the lane, or 0 if it has a seat among the holders instead. */
  private final int slot;

  // The seat. Set once, before anyone who could close this has it.
  @Nullable Holders table;
  int seat;

  Grant(Term term, int weight, int slot) {
    this.term = term;
    this.slot = slot;
    STATE.lazySet(this, weight);
  }

  /** Returns the view that it came through, if it is for a key. */
  @Nullable KeyView view() {
    return null;
  }

  private static @Nullable Revocation reasonIn(long state) {
    int reason = (int) (state >>> REASON_SHIFT);
    return reason == 0 ? null : REASONS[reason - 1];
  }

  @Override
  public int weight() {
    return (int) state;
  }

  @Override
  public boolean isValid() {
    catchUp();
    return isUntouched() && term.isLive();
  }

  /** Takes over the revocation of its slot, if there has been one. */
  void catchUp() {
    Revocation reason = slot == 0 ? null : term.revocationOf(slot);
    if (reason != null) {
      revoke(reason);
    }
  }

  /** Returns whether this is neither closed nor marked as revoked. */
  boolean isUntouched() {
    return state < CLOSED;
  }

  /** Returns the weight revoked, or 0 if a close or another revocation came first. */
  @SuppressWarnings("EnumOrdinal") // It never leaves this object.
  int revoke(Revocation reason) {
    long mark = (reason.ordinal() + 1L) << REASON_SHIFT;
    long before;
    do {
      before = state;
      if (before >= CLOSED) {
        return 0;
      }
    } while (!STATE.compareAndSet(this, before, before | mark));
    Notice wanted = notice;
    if (wanted != null) {
      term.engine.revocations.execute(wanted);
    }
    return (int) before;
  }

  @Override
  public CompletionStage<Revocation> revoked() {
    Notice existing = notice;
    if (existing != null) {
      return existing.view;
    }
    Notice created = new Notice();
    if (slot != 0) {
      term.watched.add(this); // First, so that running out of memory leaves no deaf notice.
    }
    // This writes the notice and reads the state, and others do the reverse: one sees the other.
    boolean first = NOTICE.compareAndSet(this, null, created);
    catchUp();
    if (slot != 0 && !(first && isUntouched())) {
      term.unwatch(this);
    }
    if (!first) {
      return revoked();
    }
    created.run();
    return created.view;
  }

  @Override
  public void shrink(int units) {
    long before;
    do {
      before = state;
      if ((before & CLOSED) != 0) {
        return;
      }
      if (units < 1 || units >= (int) before) {
        throw new IllegalArgumentException(
            "units is " + units + "; it must be at least 1 and below the weight, " + (int) before);
      }
    } while (!STATE.compareAndSet(this, before, before - units));
    giveBack(units, before);
  }

  @Override
  public void close() {
    catchUp();
    long before;
    do {
      before = state;
      if ((before & CLOSED) != 0) {
        return;
      }
    } while (!STATE.compareAndSet(this, before, before | CLOSED));
    if (table != null) {
      table.vacate(seat);
    } else if (notice != null) {
      term.unwatch(this);
    }
    giveBack((int) before, before);
  }

  private void giveBack(int units, long stateBefore) {
    boolean revoked = stateBefore >= CLOSED;
    // Not view(): the JIT does not inline a method that names a class which was never loaded.
    KeyView view = this instanceof ForKey keyed ? keyed.view : null;
    if (revoked || view != null || !term.lane.give(units, slot)) {
      term.engine.release(term, units, slot, revoked, view);
    }
  }

  @Override
  public String toString() {
    catchUp();
    long now = state;
    Object phase = (now & CLOSED) != 0 ? "closed" : now < CLOSED ? "open" : reasonIn(now);
    return "Permit[" + term.engine.name() + ", weight " + (int) now + ", " + phase + "]";
  }

  /** A class of its own, so that other permits are no larger for it. */
  static final class ForKey extends Grant {
    private final KeyView view;

    ForKey(Term term, int weight, KeyView view) {
      super(term, weight, 0);
      this.view = view;
    }

    @Override
    KeyView view() {
      return view;
    }
  }

  private final class Notice extends Callback {
    final CompletableFuture<Revocation> source = new CompletableFuture<>();
    final CompletionStage<Revocation> view = source.minimalCompletionStage();

    @Override
    public void run() {
      Revocation reason = reasonIn(state);
      if (reason != null) {
        source.complete(reason);
      }
    }
  }
}
