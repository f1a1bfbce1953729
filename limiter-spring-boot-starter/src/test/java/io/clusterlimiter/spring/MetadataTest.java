package io.clusterlimiter.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.springframework.boot.json.JsonParserFactory;

class MetadataTest {
  @Test
  @SuppressWarnings("unchecked")
  void ideMetadataDescribesExactlyTheSettings() throws IOException {
    String json =
        Files.readString(Path.of("src/main/resources/META-INF/spring-configuration-metadata.json"));
    var properties =
        (List<Map<String, Object>>)
            JsonParserFactory.getJsonParser().parseMap(json).get("properties");
    List<String> expected = new ArrayList<>();
    SettingKey.GENERAL.forEach(setting -> expected.add("cluster-limiter." + setting));
    expected.add("cluster-limiter.limiters");
    expected.add("management.health.cluster-limiter.enabled");

    assertThat(properties).extracting(each -> each.get("name")).containsExactlyElementsOf(expected);
    assertThat(properties).allSatisfy(each -> assertThat(each).containsKeys("type", "description"));
    assertThat(json).contains("Map<java.lang.String," + LimiterProperties.class.getName() + ">");
  }

  @Test
  void guideHasARowForEverySettingAndShowsTheExampleThatIsTested() throws IOException {
    String guide = Files.readString(Path.of("../docs/reference/spring-boot.md"));

    Stream.concat(SettingKey.GENERAL.stream(), SettingKey.PER_LIMITER.stream())
        .forEach(setting -> assertThat(guide).contains("| `" + setting + "` |"));
    Path examples = Path.of("../dev/spring-boot-tests/src/test/resources");
    assertThat(guide).contains(Files.readString(examples.resolve("example.yaml")));
    assertThat(guide)
        .contains(Files.readAllLines(examples.resolve("example.properties")).subList(0, 3));
  }
}
