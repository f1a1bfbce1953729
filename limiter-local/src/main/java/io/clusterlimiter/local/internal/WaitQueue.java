package io.clusterlimiter.local.internal;

import org.jspecify.annotations.Nullable;

/**
 * Waiters in order of arrival, any of which can leave in constant time. They are its nodes, so no
 * method needs memory. Not thread-safe.
 */
final class WaitQueue {
  private @Nullable Waiter first;
  private @Nullable Waiter last;
  private @Nullable Waiter firstImpatient;
  private @Nullable Waiter lastImpatient;
  private int size;
  private int impatient;
  private long units;

  @Nullable Waiter first() {
    return first;
  }

  int size() {
    return size;
  }

  @Nullable Waiter last() {
    return last;
  }

  int patient() {
    return size - impatient;
  }

  long units() {
    return units;
  }

  void add(Waiter waiter) {
    waiter.previous = last;
    if (last == null) {
      first = waiter;
    } else {
      last.next = waiter;
    }
    last = waiter;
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
    return true;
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
    impatient--;
  }
}
