package io.clusterlimiter.boottests;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import com.zaxxer.hikari.HikariDataSource;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.spring.ClusterLimiterAutoConfiguration;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.Locale;
import java.util.Map;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import javax.sql.DataSource;
import org.junit.jupiter.api.Named;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.core.io.ClassPathResource;

/** The guide's example, as editors save it and as people type it. */
@ExtendWith(OutputCaptureExtension.class)
class ExampleFileTest {
  private static final String PROPERTIES = "example.properties";
  private static final String YAML = "example.yaml";
  private static final String BYTE_ORDER_MARK = Character.toString(0xFEFF);
  private static final String NO_BREAK_SPACE = Character.toString(0xA0);

  @TempDir Path directory;

  @Configuration(proxyBeanMethods = false)
  @ImportAutoConfiguration(ClusterLimiterAutoConfiguration.class)
  static class App {
    @Bean
    HikariDataSource dataSource() {
      HikariDataSource pool = new HikariDataSource();
      pool.setJdbcUrl(PostgresServer.shared().jdbcUrl());
      return pool;
    }
  }

  static Stream<Arguments> variants() {
    Map<String, UnaryOperator<String>> edits = new LinkedHashMap<>();
    edits.put("as it is", text -> text);
    edits.put("byte-order mark and CRLF", text -> BYTE_ORDER_MARK + text.replace("\n", "\r\n"));
    edits.put(
        "byte-order mark before a comment",
        text -> BYTE_ORDER_MARK + "#cluster-limiter.local=true\n" + text);
    edits.put("CR and no last line end", text -> text.strip().replace('\n', '\r'));
    edits.put("stray spaces", text -> text.replace("=", " =\t").replace("\n", "  \n"));
    edits.put("no-break spaces", text -> text.replaceAll("([^:])\n", "$1" + NO_BREAK_SPACE + "\n"));
    edits.put("upper case", text -> text.toUpperCase(Locale.ROOT));
    edits.put(
        "camel case and underscores",
        text -> text.replace("cluster-limiter", "clusterLimiter").replace("data-s", "data_s"));
    edits.put("quotes", text -> text.replaceAll("(=|: )(.+)", "$1\"$2\""));
    edits.put("ISO duration", text -> text.replace("30s", "PT30S"));
    edits.put("spaced duration", text -> text.replace("30s", "30 s"));
    return Stream.of(PROPERTIES, YAML)
        .flatMap(
            file ->
                edits.entrySet().stream()
                    .map(edit -> arguments(file, Named.of(edit.getKey(), edit.getValue()))));
  }

  @ParameterizedTest
  @MethodSource("variants")
  void everyVariantGivesTheSameLimiters(String file, UnaryOperator<String> edit) throws Exception {
    try (ConfigurableApplicationContext app = start(file, edit, UTF_8)) {
      assertThat(app.getBeansOfType(Limiter.class).values())
          .extracting(limiter -> limiter.name() + " " + limiter.limit())
          .containsExactlyInAnyOrder("orders-db 200", "reports 4");
      assertThat(Apps.limiter(app, "reports").status().members().get(0).leaseRemaining())
          .isBetween(Duration.ofSeconds(11), Duration.ofSeconds(30));
      try (Connection connection = app.getBean(DataSource.class).getConnection()) {
        assertThat(Apps.limiter(app, "orders-db").stats().inUse()).isPositive();
      }
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"café noir", "caf\\u00e9 noir", "café\u00a0noir"})
  void nameWithAnAccentSurvivesAPropertiesFile(String typed) throws IOException {
    try (ConfigurableApplicationContext app = start(PROPERTIES, named(typed), UTF_8)) {
      assertThat(Apps.limiter(app, "reports").name()).isEqualTo("café noir");
    }
  }

  @ParameterizedTest
  @CsvSource({"ISO-8859-1, café", "windows-1251, отчёты"})
  void nameInACodePageIsRefusedRatherThanGuessed(Charset charset, String name) {
    assertThatThrownBy(() -> start(PROPERTIES, named(name), charset))
        .rootCause()
        .hasMessageContainingAll("limiters.reports.name", "Save the file as UTF-8.");
  }

  private static UnaryOperator<String> named(String name) {
    return text -> text + "cluster-limiter.limiters.reports.name=" + name + "\n";
  }

  @Test
  void emptyDataSourceIsNotPassedOverInSilence(CapturedOutput output) throws IOException {
    start(PROPERTIES, text -> text.replace("=dataSource", "="), UTF_8).close();

    assertThat(output.getAll()).contains("orders-db: data-source is empty");
  }

  @Test
  void utf16PropertiesStopStartUpRatherThanGoUnread() {
    assertThatThrownBy(() -> start(PROPERTIES, text -> text, UTF_16))
        .hasStackTraceContaining("saved as UTF-16. Save it as UTF-8.");
  }

  @Test
  void bootReportsAMisspeltNameWithItsLineAndWithoutItsValue(CapturedOutput output) {
    UnaryOperator<String> slip = text -> text.replace("url: redis://", "ulr: redis://:hunter2@");

    assertThatThrownBy(() -> start(YAML, slip, UTF_8)).isInstanceOf(RuntimeException.class);

    assertThat(output.getAll())
        .contains("APPLICATION FAILED TO START", "cluster-limiter.ulr (", "example.yaml] - 2:8")
        .contains("Did you mean url?")
        .doesNotContain("hunter2");
  }

  private ConfigurableApplicationContext start(
      String file, UnaryOperator<String> edit, Charset charset) throws IOException {
    String example = new ClassPathResource(file).getContentAsString(UTF_8);
    assertThat(example).contains("redis://redis.example:6379");
    String text = example.replace("redis://redis.example:6379", RedisServer.shared().url());
    Path saved = Files.writeString(directory.resolve(file), edit.apply(text), charset);
    return Apps.run(App.class, "spring.config.location=" + saved.toUri());
  }
}
