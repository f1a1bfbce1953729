package io.clusterlimiter.cli;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonFactoryBuilder;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.StreamWriteFeature;
import io.clusterlimiter.LimiterStatus;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.List;

/** The {@code --json} output. Scripts depend on these field names: add, but never change. */
final class Json {
  private static final JsonFactory FACTORY =
      new JsonFactoryBuilder()
          .disable(StreamWriteFeature.AUTO_CLOSE_TARGET)
          // JSON alone would let DEL and the C1 controls through to a terminal.
          .highestNonEscapedChar('~')
          .build();

  private Json() {}

  static void print(PrintWriter out, List<LimiterStatus> statuses) throws IOException {
    try (JsonGenerator json = FACTORY.createGenerator(out)) {
      json.writeStartArray();
      for (LimiterStatus status : statuses) {
        write(json, status);
      }
      json.writeEndArray();
    }
    out.println();
  }

  static void print(PrintWriter out, LimiterStatus status) throws IOException {
    try (JsonGenerator json = FACTORY.createGenerator(out)) {
      write(json, status);
    }
    out.println();
  }

  private static void write(JsonGenerator json, LimiterStatus status) throws IOException {
    json.writeStartObject();
    json.writeStringField("name", status.name());
    json.writeNumberField("limit", status.limit());
    json.writeStringField("limitSource", Text.limitSource(status));
    json.writeNumberField("inUse", status.inUse());
    json.writeNumberField("waiting", status.waiting());
    json.writeNumberField("drainRate", status.drainRate());
    json.writeNumberField("graceRemainingMillis", status.graceRemaining().toMillis());
    json.writeArrayFieldStart("members");
    for (LimiterStatus.Member member : status.members()) {
      json.writeStartObject();
      json.writeStringField("id", member.id());
      json.writeStringField("service", member.service());
      json.writeStringField("host", member.host());
      json.writeNumberField("pid", member.pid());
      json.writeNumberField("units", member.units());
      json.writeNumberField("waiting", member.waiting());
      json.writeNumberField("configuredLimit", member.configuredLimit());
      json.writeNumberField("leaseRemainingMillis", member.leaseRemaining().toMillis());
      json.writeNumberField("oldestBorrowMillis", member.oldestBorrow().toMillis());
      json.writeEndObject();
    }
    json.writeEndArray();
    writeServices(json, status);
    if (status.perKeyLimit().isPresent()) {
      json.writeNumberField("perKeyLimit", status.perKeyLimit().getAsInt());
    }
    if (status.perKeyLimit().isPresent() || !status.busiestKeys().isEmpty()) {
      writeKeys(json, status.busiestKeys());
    }
    json.writeEndObject();
  }

  private static void writeServices(JsonGenerator json, LimiterStatus status) throws IOException {
    json.writeStringField(
        "sharing",
        switch (status.sharing()) {
          case BY_MEMBER -> "byMember";
          case BY_SERVICE -> "byService";
          case PARTLY_BY_SERVICE -> "partlyByService";
        });
    json.writeArrayFieldStart("services");
    for (LimiterStatus.Service service : status.services()) {
      json.writeStartObject();
      json.writeStringField("service", service.name());
      json.writeNumberField("memberCount", service.memberCount());
      json.writeNumberField("units", service.units());
      json.writeNumberField("waiting", service.waiting());
      json.writeNumberField("share", service.share());
      json.writeNumberField("shareWeight", service.shareWeight());
      json.writeNumberField("reserve", service.reserve());
      json.writeNumberField("statedReserve", service.statedReserve());
      json.writeNumberField("ceiling", service.ceiling());
      json.writeEndObject();
    }
    json.writeEndArray();
  }

  private static void writeKeys(JsonGenerator json, List<LimiterStatus.Key> keys)
      throws IOException {
    json.writeArrayFieldStart("busiestKeys");
    for (LimiterStatus.Key key : keys) {
      json.writeStartObject();
      json.writeStringField("key", key.key());
      json.writeNumberField("units", key.units());
      json.writeNumberField("waiting", key.waiting());
      json.writeNumberField("limit", key.limit());
      json.writeStringField("limitSource", Text.limitSource(key.isOverridden()));
      json.writeEndObject();
    }
    json.writeEndArray();
  }
}
