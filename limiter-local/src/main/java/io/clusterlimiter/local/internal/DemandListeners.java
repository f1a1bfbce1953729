package io.clusterlimiter.local.internal;

import io.clusterlimiter.Limiter.Subscription;
import java.lang.System.Logger.Level;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;

/** The listeners of {@link io.clusterlimiter.Limiter#onDemand}. */
final class DemandListeners {
  private static final Consumer<Entry> ANNOUNCE = Entry::announce;

  private final List<Entry> entries = new CopyOnWriteArrayList<>();
  private final String name;
  private final Executor callbacks;

  DemandListeners(String name, Executor callbacks) {
    this.name = name;
    this.callbacks = callbacks;
  }

  Subscription add(Runnable listener) {
    Entry entry = new Entry(listener);
    entries.add(entry);
    return entry;
  }

  /** Needs no memory, and never throws. */
  void announce() {
    entries.forEach(ANNOUNCE);
  }

  private final class Entry extends Callback implements Subscription {
    /** Positive exactly while a run is queued or under way, so that runs never overlap. */
    final AtomicLong unheard = new AtomicLong();

    final Runnable listener;

    /** A listener can throw faster than a log is written, so only the first of a run is logged. */
    boolean failing;

    Entry(Runnable listener) {
      this.listener = listener;
    }

    void announce() {
      if (unheard.getAndIncrement() == 0) {
        callbacks.execute(this);
      }
    }

    @Override
    public void run() {
      long heard = unheard.get();
      try {
        if (entries.contains(this)) {
          listener.run();
        }
        failing = false;
      } catch (RuntimeException | Error e) {
        // If this runs out of memory, the listener probably did too, and is run again.
        if (!failing) {
          Log.write(Level.WARNING, name + ": a demand listener threw", e);
        }
        failing = true;
      }
      if (unheard.addAndGet(-heard) > 0) {
        callbacks.execute(this);
      }
    }

    @Override
    public void close() {
      entries.remove(this);
    }
  }
}
