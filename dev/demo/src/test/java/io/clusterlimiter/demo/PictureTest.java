package io.clusterlimiter.demo;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import io.clusterlimiter.demo.Timeline.Kind;
import java.io.StringReader;
import java.nio.file.Path;
import java.sql.SQLException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import javax.xml.parsers.DocumentBuilderFactory;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.w3c.dom.Element;
import org.w3c.dom.NodeList;
import org.xml.sax.InputSource;

/** Reads the picture back, as XML, and measures it. */
class PictureTest {
  private final Ledger ledger = new Ledger();

  @BeforeEach
  void beginUnderABudget() {
    ledger.timeline.started("checkout");
    ledger.timeline.started("search");
    ledger.begin("Budget", 20);
    ledger.queryDone();
    mark(0, Kind.STEP, "budget", 20);
  }

  @Test
  void servicesAreStackedToScaleUnderALimitThatMoves() throws Exception {
    see(0, 10, 10);
    see(1_000, 10, 10);
    mark(5_000, Kind.STEP, "lowered", 10);
    see(6_000, 0, 10);
    see(10_000, 0, 10);

    List<Element> areas = drawn("path", "service");
    assertThat(levels(areas.get(0))).as("both").containsExactly(y(20), y(10), y(0));
    assertThat(levels(areas.get(1))).as("checkout").containsExactly(y(10), y(0), y(0));
    assertThat(drawn("path", "limit").get(0).getAttribute("d"))
        .isEqualTo("M%s %sH%sV%sH%s", x(0), y(20), (x(0) + x(10)) / 2, y(10), x(10));
    assertThat(texts("legend")).containsExactly("search", "checkout");
  }

  @Test
  void outageIsShadedUntilTheRecoveryAndFaultsStandOut() throws Exception {
    mark(5_000, Kind.FAULT, "killed", 20);
    mark(10_000, Kind.OUTAGE, "down", 20);
    mark(15_000, Kind.STEP, "one more", 20);
    mark(20_000, Kind.RECOVERY, "back", 20);
    see(30_000, 1, 1);

    Element shade = drawn("rect", "outage").get(0);
    assertThat(number(shade, "x")).isEqualTo(x(10));
    assertThat(number(shade, "width")).isEqualTo(x(20) - x(10));
    assertThat(texts("flag bad")).containsExactly("killed", "down");
    assertThat(drawn("desc", "").get(0).getTextContent()).contains("At 10 s: down.");
  }

  @Test
  void flagsThatAreCloseGoOnDifferentLines() throws Exception {
    mark(100, Kind.STEP, "soon after", 20);
    mark(30_000, Kind.STEP, "much later", 20);
    see(60_000, 1, 1);

    List<Integer> lines = drawn("text", "flag").stream().map(flag -> number(flag, "y")).toList();
    assertThat(lines.get(0)).isLessThan(lines.get(1));
    assertThat(lines.get(1)).isEqualTo(lines.get(2));
  }

  @Test
  void longAndRestlessRunStaysSmallAndHidesNoSpike() throws Exception {
    Random random = new Random(1);
    for (int millis = 0; millis < 600_000; millis += 20) {
      boolean spike = millis == 300_020;
      see(millis, spike ? 15 : random.nextInt(11), spike ? 15 : random.nextInt(11));
    }

    assertThat(Picture.of(ledger)).hasSizeLessThan(30_000).contains("A thin spike");
    assertThat(levels(drawn("path", "service").get(0))).containsOnlyOnce(y(30));
  }

  @Test
  void brokenCapIsNotExplainedAway() {
    see(0, 11, 10);
    see(1_000, 11, 10);

    assertThat(Picture.of(ledger))
        .contains("FAILED. Budget: THE CAP WAS BROKEN")
        .doesNotContain("A thin spike");
  }

  @Test
  void backendCountsForItsServiceBeforeItHasAName() throws Exception {
    ledger.record(new Census(0, Map.of(1, "")));
    ledger.record(new Census(1_000, Map.of(1, "checkout")));
    assertThat(texts("legend")).containsExactly("search", "checkout");

    ledger.record(new Census(2_000, Map.of(2, "")));
    assertThat(texts("legend")).containsExactly(Timeline.UNNAMED, "search", "checkout");
  }

  @Test
  void namesStayText() throws Exception {
    String name = "</text><b a='1'>&amp;]]>%s";
    mark(1, Kind.FAULT, name, 20);
    ledger.record(new Census(MILLISECONDS.toNanos(2), Map.of(1, name + "\0")));

    assertThat(texts("flag bad")).containsExactly(name);
    assertThat(texts("legend")).contains(name + "?");
    assertThat(drawn("b", "")).isEmpty();
  }

  @Test
  void runThatBreaksOffAtOnceStillHasAPicture() {
    Ledger empty = new Ledger();
    empty.brokeOff(new SQLException("gone"));

    assertThat(Picture.of(empty)).contains("<title>", "FAILED.");
  }

  @Test
  void pathIsAnOptionAndABadOneIsRefusedBeforeTheRun(@TempDir Path folder) {
    Path usual = folder.resolve("demo.svg");
    Path other = folder.resolve("other.svg");

    assertThat(Options.parse(usual)).isEqualTo(new Options(Optional.empty(), usual));
    assertThat(Options.parse(usual, "redis://localhost", "--picture", other.toString()))
        .isEqualTo(new Options(Optional.of("redis://localhost"), other));
    for (String[] bad :
        new String[][] {
          {"--picture"},
          {"--picture", folder.toString()},
          {"--picture", folder.resolve("missing/demo.svg").toString()},
          {"--url=redis://:secret@localhost"},
          {"redis://localhost", "redis://:secret@localhost"}
        }) {
      assertThatIllegalArgumentException()
          .isThrownBy(() -> Options.parse(usual, bad))
          .withMessageNotContaining("secret");
    }
  }

  private void mark(long millis, Kind kind, String label, int limit) {
    ledger.timeline.add(new Timeline.Event(MILLISECONDS.toNanos(millis), kind, label, limit));
  }

  private void see(long millis, int checkout, int search) {
    Map<Integer, String> backends = new HashMap<>();
    IntStream.range(0, checkout).forEach(pid -> backends.put(pid, "checkout"));
    IntStream.range(0, search).forEach(pid -> backends.put(100 + pid, "search"));
    ledger.record(new Census(MILLISECONDS.toNanos(millis), backends));
  }

  /** Returns the height of a count's grid line. */
  private int y(int connections) throws Exception {
    String line = drawn("path", "grid").get(connections / 10).getAttribute("d");
    return Integer.parseInt(line.replaceAll(".* |H.*", ""));
  }

  /** Returns where the axis has a time. */
  private int x(int seconds) throws Exception {
    return drawn("text", "quiet middle").stream()
        .filter(tick -> tick.getTextContent().equals(seconds + " s"))
        .mapToInt(tick -> number(tick, "x"))
        .findFirst()
        .orElseThrow();
  }

  private static List<Integer> levels(Element area) {
    return Pattern.compile("V(\\d+)")
        .matcher(area.getAttribute("d"))
        .results()
        .map(step -> Integer.valueOf(step.group(1)))
        .toList();
  }

  private static int number(Element element, String attribute) {
    return Integer.parseInt(element.getAttribute(attribute));
  }

  private List<String> texts(String classes) throws Exception {
    return drawn("text", classes).stream().map(Element::getTextContent).toList();
  }

  private List<Element> drawn(String tag, String classes) throws Exception {
    NodeList all =
        DocumentBuilderFactory.newInstance()
            .newDocumentBuilder()
            .parse(new InputSource(new StringReader(Picture.of(ledger))))
            .getElementsByTagName(tag);
    return IntStream.range(0, all.getLength())
        .mapToObj(i -> (Element) all.item(i))
        .filter(element -> element.getAttribute("class").startsWith(classes))
        .toList();
  }
}
