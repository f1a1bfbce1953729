package io.clusterlimiter.local.internal;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.AtomicReferenceArray;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/**
 * The open permits that have no slot in the {@link Lane}, so that they can be revoked. Listing one
 * takes no lock and allocates nothing: it claims a seat in this table or, when that looks crowded,
 * in a larger one chained behind it.
 */
final class Holders {
  private static final int FIRST_SIZE = 64;
  private static final int GROWTH = 4;
  private static final int PROBES = 6;
  private static final int DRAWS = 64;

  private final AtomicReferenceArray<@Nullable Grant> seats;
  private final AtomicReference<@Nullable Holders> overflow = new AtomicReference<>();

  Holders() {
    this(FIRST_SIZE);
  }

  private Holders(int size) {
    seats = new AtomicReferenceArray<>(size);
  }

  /** Lists a new permit, and returns it. */
  Grant seat(Grant grant) {
    // A thread keeps to one seat, a cache line away from the next thread's.
    if (!claim(grant, grant.term.environment.threadNumber() * 17)) {
      seatAnywhere(grant);
    }
    return grant;
  }

  private void seatAnywhere(Grant grant) {
    for (int i = 0; i < PROBES; i++) {
      if (claim(grant, grant.term.environment.random().nextInt())) {
        return;
      }
    }
    Holders larger;
    while ((larger = overflow.get()) == null) {
      overflow.compareAndSet(null, new Holders(seats.length() * GROWTH));
    }
    larger.seatAnywhere(grant);
  }

  private boolean claim(Grant grant, int hash) {
    grant.table = this;
    grant.seat = hash & (seats.length() - 1);
    return seats.get(grant.seat) == null && seats.compareAndSet(grant.seat, null, grant);
  }

  void vacate(int seat) {
    seats.lazySet(seat, null);
  }

  /** Returns the permits that are neither closed nor revoked. */
  List<Grant> untouched() {
    List<Grant> found = new ArrayList<>();
    for (Holders table = this; table != null; table = table.overflow.get()) {
      for (int i = 0; i < table.seats.length(); i++) {
        Grant grant = table.seats.get(i);
        if (grant != null && grant.isUntouched()) {
          found.add(grant);
        }
      }
    }
    return found;
  }

  /**
   * Draws evenly from {@link #untouched()} and so many {@code others}. Returns null if the lot
   * falls on one of the others, or there is nothing to draw.
   */
  @Nullable Grant draw(RandomGenerator random, int others) {
    int size = others;
    for (Holders table = this; table != null; table = table.overflow.get()) {
      size += table.seats.length();
    }
    // Random seats spare a crowd of holders a full scan for each revocation.
    for (int i = 0; i < DRAWS; i++) {
      int lot = random.nextInt(size) - others;
      if (lot < 0) {
        return null;
      }
      Grant grant = at(lot);
      if (grant != null && grant.isUntouched()) {
        return grant;
      }
    }
    List<Grant> few = untouched();
    int lot = few.isEmpty() ? -1 : random.nextInt(few.size() + others) - others;
    return lot < 0 ? null : few.get(lot);
  }

  private @Nullable Grant at(int index) {
    if (index < seats.length()) {
      return seats.get(index);
    }
    Holders larger = overflow.get();
    return larger == null ? null : larger.at(index - seats.length());
  }
}
