package io.clusterlimiter.spring;

import static java.util.stream.Collectors.toSet;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.springframework.beans.factory.ObjectProvider;

/** The limiters that get meters and an entry in the health component. */
final class LimiterBeans {
  private final ObjectProvider<Limiter> plain;
  private final ObjectProvider<KeyedLimiter> keyed;

  LimiterBeans(ObjectProvider<Limiter> plain, ObjectProvider<KeyedLimiter> keyed) {
    this.plain = plain;
    this.keyed = keyed;
  }

  /**
   * Returns a keyed limiter once, as its whole. A bean that is the view of one key has the same
   * name, and its counts would pass for the whole's.
   */
  List<Limiter> all() {
    List<Limiter> wholes = keyed.stream().map(KeyedLimiter::whole).toList();
    Set<String> names = wholes.stream().map(Limiter::name).collect(toSet());
    return Stream.concat(
            wholes.stream(), plain.stream().filter(limiter -> !names.contains(limiter.name())))
        .toList();
  }
}
