package io.clusterlimiter.benchmarks.report;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.benchmarks.report.Target.Verdict;
import java.io.IOException;
import java.io.StringReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import javax.xml.parsers.DocumentBuilderFactory;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.xml.sax.InputSource;

class ReportTest {
  @TempDir Path directory;

  @Test
  void medianIsTheMiddleOrTheMeanOfTheTwoInTheMiddle() {
    assertThat(Samples.of(9.0, 1.0, 2.0).median()).isEqualTo(2);
    assertThat(Samples.of(9.0, 1.0, 2.0, 4.0).median()).isEqualTo(3);
  }

  @Test
  void ratiosAreTakenWithinEachRound() {
    Samples share = Samples.of(90.0, 40.0, 99.0).percentOf(Samples.of(100.0, 50.0, 100.0));

    assertThat(share.withSpread("%")).isEqualTo("90% (80–99)");
  }

  @ParameterizedTest
  @CsvSource({
    "0,0",
    "0.012345,0.0123",
    "97.04,97",
    "99.96,100",
    "-3.21,-3.21",
    "1234567,'1,230,000'"
  })
  void numbersHaveThreeSignificantDigits(double value, String text) {
    assertThat(Samples.format(value)).isEqualTo(text);
  }

  @Test
  void targetIsJudgedOnTheUnroundedMedian() {
    Samples samples = Samples.of(90.0, 96.99, 99.0);

    assertThat(Target.atLeast("", "", samples, 97, "").verdict()).isEqualTo(Verdict.MISSED);
    assertThat(Target.atLeast("", "", samples, 96, "").verdict()).isEqualTo(Verdict.MET);
    assertThat(Target.atMost("", "", samples, 96, "").verdict()).isEqualTo(Verdict.MISSED);
    assertThat(Target.atMost("", "", samples, 97, "").verdict()).isEqualTo(Verdict.MET);
  }

  @Test
  void targetWhosePeerDidNotRunIsNotMet() {
    Samples ratio = Samples.of(5.0).over(Samples.of());

    assertThat(Target.atLeast("", "", ratio, 1, "").verdict()).isEqualTo(Verdict.NOT_RUN);
  }

  @Test
  void separateRunsAddUpAndNeverMixWithinAPart() throws IOException {
    Results.fresh(directory).save("a", figures("peer", 1));
    Results.fresh(directory).save("b", figures("ours", 2));
    Results.fresh(directory).save("a", figures("ours", 3));

    Results results = Results.load(directory);

    assertThat(results.get("a").get("ours", "rate").values()).containsExactly(3.0);
    assertThat(results.get("a").get("peer", "rate").values()).isEmpty();
    assertThat(results.get("b").get("ours", "rate").values()).containsExactly(2.0);
  }

  @Test
  void insertingReplacesOnlyWhatIsBetweenTheMarkers() throws IOException {
    Path page =
        Files.writeString(
            directory.resolve("page.md"),
            """
            Before.
            <!-- benchmark: Missed -->stale<!-- end benchmark -->
            Between.
            <!-- benchmark: Conditions --><!-- end benchmark -->
            """);
    Report report = new Report(Results.fresh(directory));
    report.add(Target.atLeast("Case", "rate", Samples.of(1.0), 2, "$"));
    report.add(Target.atLeast("Other", "rate", Samples.of(3.0), 2, "×"));

    report.insertInto(page, title -> true);

    assertThat(page)
        .content()
        .containsSubsequence("Before.", "1 met, 1 missed.", "- Case, rate: 1$", "Between.")
        .doesNotContain("stale", "Other");
  }

  @Test
  void pageKeepsItsBlocksThatAreNotWantedOrWereNotMeasured() throws IOException {
    Path page =
        Files.writeString(
            directory.resolve("page.md"),
            """
            <!-- benchmark: Missed -->$1 earlier<!-- end benchmark -->
            <!-- benchmark: Unmeasured -->older<!-- end benchmark -->
            <!-- benchmark: Alone -->stale<!-- end benchmark -->
            """);
    Table table = new Table("rate");
    table.add("7");
    Report report = new Report(Results.fresh(directory));
    report.add("Unmeasured", new Table("rate"), List.of());
    report.add("Alone", table, List.of("2 cores", "2 cores"));

    report.insertInto(page, title -> !title.equals("Missed"));

    assertThat(page)
        .content()
        .containsSubsequence("-->$1 earlier<!--", "-->older<!--", "| 7    |\n\n- 2 cores\n\n<!--")
        .doesNotContain("stale");
  }

  @ParameterizedTest
  @CsvSource({
    "Prose., lacks <!-- benchmark: TITLE -->",
    "<!-- benchmark: Typo --><!-- end benchmark -->, asks for Typo"
  })
  void pageWithoutAKnownMarkerIsRefused(String text, String error) throws IOException {
    Path page = Files.writeString(directory.resolve("page.md"), text);

    assertThatThrownBy(() -> new Report(Results.fresh(directory)).insertInto(page, title -> true))
        .hasMessageContaining(error);
    assertThat(page).hasContent(text);
  }

  @ParameterizedTest
  @EnumSource
  void chartIsWellFormedWhateverItsValues(Chart.Scale scale) throws Exception {
    Chart chart = new Chart("name", "a < b & c", "%", scale);
    chart.add("group", "wide", "#000", Samples.of(0.0, 0.001, 5000.0));
    chart.add("group", "zero", "#000", Samples.of(0.0));
    chart.add("group", "undefined", "#000", Samples.of(Double.NaN));

    String svg = chart.svg();
    var parser = DocumentBuilderFactory.newInstance().newDocumentBuilder();

    assertThat(
            parser
                .parse(new InputSource(new StringReader(svg)))
                .getDocumentElement()
                .getTextContent())
        .contains("a < b & c", "0.001%");
    assertThat(svg).doesNotContain("NaN", "Infinity");
  }

  private static Figures figures(String row, double rate) {
    Figures figures = new Figures("conditions");
    figures.add(row, "rate", rate);
    return figures;
  }
}
