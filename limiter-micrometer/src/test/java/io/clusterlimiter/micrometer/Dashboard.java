package io.clusterlimiter.micrometer;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Runs the dashboard's queries with their variables filled in, as Grafana would. */
final class Dashboard {
  private static final Pattern LABEL = Pattern.compile("\\{\\{(\\w+)}}");
  private static final Pattern LABEL_VALUES = Pattern.compile("label_values\\((\\w+), (\\w+)\\)");

  private final JsonNode model;
  private final PrometheusApi prometheus;
  private final Set<JsonNode> answered = new HashSet<>();

  Dashboard(Path file, PrometheusApi prometheus) throws IOException {
    this.model = new ObjectMapper().readTree(file.toFile());
    this.prometheus = prometheus;
  }

  /** Returns the choices in the menu of limiters. */
  List<String> limiters() {
    Matcher query = LABEL_VALUES.matcher(variable("limiter").get("query").asText());
    assertThat(query.matches()).isTrue();
    return prometheus.labelValues(query.group(1), query.group(2));
  }

  /** Returns the latest value of each of a panel's lines, by its legend. NaN draws no line. */
  Map<String, Double> panel(String title, String limiter) {
    Map<String, Double> lines = new TreeMap<>();
    for (JsonNode target : find(model.get("panels"), "title", title).get("targets")) {
      for (JsonNode series : prometheus.query(filled(target.get("expr"), limiter))) {
        double value = Double.parseDouble(series.at("/value/1").asText());
        String legend =
            LABEL
                .matcher(filled(target.path("legendFormat"), limiter))
                .replaceAll(label -> series.get("metric").get(label.group(1)).asText());
        if (!Double.isNaN(value)) {
          assertThat(lines.put(legend, value)).as("a second line '%s'", legend).isNull();
        }
        if (value > 0) {
          answered.add(target);
        }
      }
    }
    return lines;
  }

  /** Returns the one number of a panel that shows no more. */
  double number(String title, String limiter) {
    Map<String, Double> lines = panel(title, limiter);
    assertThat(lines).as(title).containsOnlyKeys("");
    return lines.get("");
  }

  /** Returns the queries for which {@link #panel} has not yet seen a value above zero. */
  List<String> unproven() {
    List<String> queries = new ArrayList<>();
    for (JsonNode targets : model.findValues("targets")) {
      targets
          .valueStream()
          .filter(target -> !answered.contains(target))
          .forEach(target -> queries.add(target.get("expr").asText()));
    }
    return queries;
  }

  private String filled(JsonNode text, String limiter) {
    return text.asText()
        .replace("$limiter", limiter)
        .replace("$by", variable("by").at("/current/value").asText())
        .replace("$__rate_interval", "1m");
  }

  private JsonNode variable(String name) {
    return find(model.at("/templating/list"), "name", name);
  }

  private static JsonNode find(JsonNode list, String field, String value) {
    List<JsonNode> found =
        list.valueStream().filter(each -> each.get(field).asText().equals(value)).toList();
    assertThat(found).as(value).hasSize(1);
    return found.get(0);
  }
}
