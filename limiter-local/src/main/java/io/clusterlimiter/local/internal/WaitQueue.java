package io.clusterlimiter.local.internal;

import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Waiters in order of arrival, any of which can leave in constant time. They are its nodes, so no
 * method needs memory. Not thread-safe. The public methods are for the supply, during a change.
 */
public final class WaitQueue {
  private @Nullable Waiter first;
  private @Nullable Waiter last;
  private @Nullable Waiter firstImpatient;
  private @Nullable Waiter lastImpatient;
  private int size;
  private int impatient;
  private long units;

  WaitQueue() {}

  @Nullable Waiter first() {
    return first;
  }

  public int size() {
    return size;
  }

  @Nullable Waiter last() {
    return last;
  }

  /** Returns how many will wait for room, rather than only to hear if there is any. */
  public int patient() {
    return size - impatient;
  }

  public int impatient() {
    return impatient;
  }

  /** Returns when the first impatient waiter came, or {@code now} if there is none. */
  public long impatientSince(long now) {
    Waiter waiter = firstImpatient;
    return waiter == null || waiter.since == Waiter.NOT_YET ? now : waiter.since;
  }

  public long units() {
    return units;
  }

  /** Returns the weight of the first waiter, or 0. */
  public int firstWeight() {
    return first == null ? 0 : first.weight;
  }

  void add(Waiter waiter) {
    waiter.previous = last;
    if (last == null) {
      first = waiter;
    } else {
      last.next = waiter;
    }
    last = waiter;
    count(waiter);
  }

  void addFirst(Waiter waiter) {
    waiter.next = first;
    if (first == null) {
      last = waiter;
    } else {
      first.previous = waiter;
    }
    first = waiter;
    count(waiter);
  }

  private void count(Waiter waiter) {
    waiter.queued = true;
    size++;
    units += waiter.weight;
    if (waiter.impatient) {
      addImpatient(waiter);
    }
  }

  /** Returns false if it had left already. */
  boolean remove(Waiter waiter) {
    if (!waiter.queued) {
      return false;
    }
    unlink(waiter);
    if (waiter.ticket != null) {
      waiter.ticket.view.left(waiter.ticket);
    }
    return true;
  }

  public void failAll(Supplier<RuntimeException> failure) {
    for (Waiter waiter; (waiter = first) != null; ) {
      remove(waiter);
      waiter.fail(failure);
    }
  }

  /** Takes out a waiter that goes on to another queue. */
  void unlink(Waiter waiter) {
    if (waiter.previous == null) {
      first = waiter.next;
    } else {
      waiter.previous.next = waiter.next;
    }
    if (waiter.next == null) {
      last = waiter.previous;
    } else {
      waiter.next.previous = waiter.previous;
    }
    waiter.previous = null;
    waiter.next = null;
    waiter.queued = false;
    size--;
    units -= waiter.weight;
    if (waiter.impatient) {
      removeImpatient(waiter);
    }
  }

  void makeImpatient(Waiter waiter) {
    if (waiter.queued && !waiter.impatient) {
      waiter.impatient = true;
      addImpatient(waiter);
    }
  }

  @Nullable Waiter firstImpatient() {
    return firstImpatient;
  }

  private void addImpatient(Waiter waiter) {
    waiter.previousImpatient = lastImpatient;
    if (lastImpatient == null) {
      firstImpatient = waiter;
    } else {
      lastImpatient.nextImpatient = waiter;
    }
    lastImpatient = waiter;
    impatient++;
  }

  private void removeImpatient(Waiter waiter) {
    if (waiter.previousImpatient == null) {
      firstImpatient = waiter.nextImpatient;
    } else {
      waiter.previousImpatient.nextImpatient = waiter.nextImpatient;
    }
    if (waiter.nextImpatient == null) {
      lastImpatient = waiter.previousImpatient;
    } else {
      waiter.nextImpatient.previousImpatient = waiter.previousImpatient;
    }
    waiter.previousImpatient = null;
    waiter.nextImpatient = null;
    impatient--;
  }
}
