package io.clusterlimiter.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.lang.reflect.RecordComponent;
import java.lang.reflect.Type;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.springframework.boot.json.JsonParserFactory;
import org.springframework.util.ClassUtils;

class MetadataTest {
  /** Boot's annotation processor stops at a map, so a star stands for the key of its entries. */
  private static final String ANY_LIMITER = "cluster-limiter.limiters.*.";

  private final Map<String, Map<String, Object>> metadata = new LinkedHashMap<>();

  @BeforeEach
  @SuppressWarnings("unchecked")
  void readMetadata() throws IOException {
    String json =
        Files.readString(Path.of("src/main/resources/META-INF/spring-configuration-metadata.json"));
    var properties =
        (List<Map<String, Object>>)
            JsonParserFactory.getJsonParser().parseMap(json).get("properties");
    properties.forEach(each -> assertThat(metadata.put((String) each.get("name"), each)).isNull());
  }

  @Test
  void ideMetadataDescribesExactlyTheSettings() {
    List<String> expected = new ArrayList<>();
    SettingKey.GENERAL.forEach(setting -> expected.add("cluster-limiter." + setting));
    expected.add("cluster-limiter.limiters");
    SettingKey.PER_LIMITER.forEach(setting -> expected.add(ANY_LIMITER + setting));
    expected.add("management.health.cluster-limiter.enabled");

    assertThat(metadata.keySet()).containsExactlyElementsOf(expected);
    assertThat(metadata.values())
        .allSatisfy(each -> assertThat(each).containsKeys("type", "description"));
    assertThat(metadata.get("cluster-limiter.limiters"))
        .containsEntry(
            "type", "java.util.Map<java.lang.String," + LimiterProperties.class.getName() + ">");
  }

  @Test
  void eachSettingOfALimiterHasTheTypeOfItsComponent() {
    RecordComponent[] components = LimiterProperties.class.getRecordComponents();
    for (int i = 0; i < components.length; i++) {
      Class<?> type = components[i].getType();
      Type boxed =
          type.isPrimitive()
              ? ClassUtils.resolvePrimitiveIfNecessary(type)
              : components[i].getGenericType();
      assertThat(metadata.get(ANY_LIMITER + SettingKey.PER_LIMITER.get(i)))
          .containsEntry("type", boxed.getTypeName());
    }
  }

  @Test
  void defaultsAreThoseOfTheGuide() throws IOException {
    String guide = Files.readString(Path.of("../docs/reference/spring-boot.md"));

    metadata.remove("management.health.cluster-limiter.enabled");
    metadata.forEach(
        (name, entry) -> {
          String setting = name.substring(name.lastIndexOf('.') + 1);
          Matcher row =
              Pattern.compile("(?m)^\\| `" + setting + "` \\| `([^`.]+)` \\|").matcher(guide);
          assertThat(Objects.toString(entry.get("defaultValue"), null))
              .as(name)
              .isEqualTo(row.find() ? row.group(1) : null);
        });
  }

  @Test
  void referenceHasARowForEverySettingAndShowsTheExampleThatIsTested() throws IOException {
    String guide = Files.readString(Path.of("../docs/reference/spring-boot.md"));

    Stream.concat(SettingKey.GENERAL.stream(), SettingKey.PER_LIMITER.stream())
        .forEach(setting -> assertThat(guide).contains("| `" + setting + "` |"));
    Path examples = Path.of("../dev/spring-boot-tests/src/test/resources");
    assertThat(guide).contains(Files.readString(examples.resolve("example.yaml")));
  }

  @Test
  void guideAndReadmeQuoteTheExampleService() throws IOException {
    String example =
        Files.readString(Path.of("../dev/example/src/main/resources/application.properties"));

    assertThat(Path.of("../docs/guide/spring-boot.md")).content().contains(example);
    assertThat(Path.of("../README.md"))
        .content()
        .contains(example.substring(example.indexOf("cluster-limiter.")));
  }
}
