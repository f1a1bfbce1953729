package io.clusterlimiter.it.faults;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.it.faults.History.Span;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class HistoryTest {
  private final History history = new History();

  @Test
  void overlapOfOneNanosecondIsABreachThatNamesItsPermits() {
    history.record(new Span("earlier", 3, 0, 50));
    history.record(new Span("leaving", 2, 60, 101));
    history.record(new Span("arriving", 2, 100, 200));

    assertThatThrownBy(() -> history.assertCapHeld(3))
        .hasMessageContainingAll("4 units", "leaving", "arriving")
        .hasMessageNotContaining("earlier");
  }

  @Test
  void handOverAtOneClockReadingIsNoOverlap() {
    history.record(new Span("leaving", 2, 0, 100));
    history.record(new Span("arriving", 2, 100, 200));

    assertThat(history.peak().units()).isEqualTo(2);
  }

  @Test
  void lateReportRevealsAnEarlierBreach() {
    history.record(new Span("frozen", 1, 0, 10));
    history.record(new Span("other", 1, 20, 30));
    history.assertCapHeld(1);

    history.record(Span.parse(new Span("frozen", 1, 0, 25).toLine()));

    assertThatThrownBy(() -> history.assertCapHeld(1)).hasMessageContaining("2 units");
  }

  @Test
  void peakEqualsACountAtEveryInstant() {
    Random random = new Random(1);
    for (int round = 0; round < 500; round++) {
      List<Span> spans = IntStream.range(0, 12).mapToObj(i -> randomSpan("p" + i, random)).toList();
      History recorded = new History();
      spans.forEach(recorded::record);

      int counted = IntStream.range(0, 60).map(t -> unitsAt(t + 0.5, spans)).max().orElseThrow();
      assertThat(recorded.peak().units()).as("%s", spans).isEqualTo(counted);
    }
  }

  private static Span randomSpan(String name, Random random) {
    int from = random.nextInt(40);
    return new Span(name, 1 + random.nextInt(3), from, from + random.nextInt(20));
  }

  private static int unitsAt(double time, List<Span> spans) {
    return spans.stream()
        .filter(s -> s.from() < time && time < s.until())
        .mapToInt(Span::weight)
        .sum();
  }
}
