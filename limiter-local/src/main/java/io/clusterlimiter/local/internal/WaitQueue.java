package io.clusterlimiter.local.internal;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Waiters in order of arrival, any of which can leave in constant time. Not thread-safe. */
final class WaitQueue {
  private final Set<Waiter> impatient = new LinkedHashSet<>();
  private @Nullable Waiter first;
  private @Nullable Waiter last;
  private int size;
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
    return size - impatient.size();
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
      impatient.add(waiter);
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
      impatient.remove(waiter);
    }
    return true;
  }

  void makeImpatient(Waiter waiter) {
    if (waiter.queued) {
      waiter.impatient = true;
      impatient.add(waiter);
    }
  }

  @Nullable Waiter firstImpatient() {
    return impatient.isEmpty() ? null : impatient.iterator().next();
  }

  /** Removes and returns the waiters that match. */
  List<Waiter> removeAll(Predicate<Waiter> filter) {
    List<Waiter> matches = new ArrayList<>();
    for (Waiter waiter = first; waiter != null; waiter = waiter.next) {
      if (filter.test(waiter)) {
        matches.add(waiter);
      }
    }
    matches.forEach(this::remove);
    return matches;
  }
}
