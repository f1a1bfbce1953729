package io.clusterlimiter.local.internal;

import java.lang.ref.WeakReference;
import java.util.List;
import java.util.function.ObjLongConsumer;
import java.util.stream.Stream;

/** The meters of a {@link io.clusterlimiter.internal.WaitFeed}. */
final class WaitMeters {
  private volatile List<Entry<?>> entries = List.of();

  /** Also drops the entries of collected meters, so that they cannot pile up. */
  synchronized <M> void add(M meter, ObjLongConsumer<M> recorder) {
    Stream<Entry<?>> others =
        entries.stream().filter(entry -> !entry.refersTo(null) && entry.get() != meter);
    entries = Stream.concat(others, Stream.of(new Entry<>(meter, recorder))).toList();
  }

  boolean isEmpty() {
    return entries.isEmpty();
  }

  /** Never throws: the caller has a permit to deliver. */
  void record(long nanos) {
    List<Entry<?>> all = entries;
    for (int i = 0; i < all.size(); i++) {
      try {
        all.get(i).record(nanos);
      } catch (RuntimeException | Error e) {
        Log.survived(e);
      }
    }
  }

  /** It is printed with the stats that carry it. */
  @Override
  public String toString() {
    return Integer.toString(entries.size());
  }

  private static final class Entry<M> extends WeakReference<M> {
    private final ObjLongConsumer<M> recorder;

    Entry(M meter, ObjLongConsumer<M> recorder) {
      super(meter);
      this.recorder = recorder;
    }

    void record(long nanos) {
      M meter = get();
      if (meter != null) {
        recorder.accept(meter, nanos);
      }
    }
  }
}
