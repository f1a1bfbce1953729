package io.clusterlimiter.micrometer;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.clusterlimiter.testkit.Prometheus;
import java.io.IOException;
import java.net.URLEncoder;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodyHandlers;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** Asks a running Prometheus. Anything but a clean answer fails the test. */
final class PrometheusApi {
  private final HttpClient http =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  private final ObjectMapper json = new ObjectMapper();
  private final Prometheus server;

  PrometheusApi(Prometheus server) {
    this.server = server;
  }

  /** Returns the labels and value of each series, as of now. */
  JsonNode query(String expression) {
    return get("query?query=" + URLEncoder.encode(expression, UTF_8)).get("result");
  }

  List<String> labelValues(String metric, String label) {
    return get("label/" + label + "/values?match%5B%5D=" + metric)
        .valueStream()
        .map(JsonNode::asText)
        .toList();
  }

  /** Returns each alert rule's expression by its name. */
  Map<String, String> rules() {
    Map<String, String> rules = new TreeMap<>();
    for (JsonNode group : get("rules").get("groups")) {
      for (JsonNode rule : group.get("rules")) {
        rules.put(rule.get("name").asText(), rule.get("query").asText());
      }
    }
    return rules;
  }

  /** Returns a series' label values, in the order of their names. */
  static String labelsOf(JsonNode series) {
    return series.get("metric").properties().stream()
        .sorted(Map.Entry.comparingByKey())
        .map(label -> label.getValue().asText())
        .collect(joining(" "));
  }

  private JsonNode get(String call) {
    try {
      HttpRequest request = HttpRequest.newBuilder(server.api(call)).build();
      JsonNode reply = json.readTree(http.send(request, BodyHandlers.ofString()).body());
      assertThat(reply.get("status").asText()).as("%s: %s", call, reply).isEqualTo("success");
      assertThat(reply.path("warnings")).as(call).isEmpty();
      return reply.get("data");
    } catch (IOException | InterruptedException e) {
      throw new IllegalStateException(call, e);
    }
  }
}
