package io.clusterlimiter.it;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Keeps the manual in step with the code. */
class ManualTest {
  private static final Path ROOT = Path.of("..").toAbsolutePath().normalize();
  private static final Pattern JAVA_BLOCK = Pattern.compile("(?s)```java\n(.*?)```");
  private static final Pattern LINK = Pattern.compile("]\\(([^)#:]+)(#[^)]*)?\\)");
  private static final Pattern LINK_TO_HEADING = Pattern.compile("]\\(([^)#:]*#[^)]*)\\)");
  private static final Pattern CODE_BLOCK = Pattern.compile("(?s)```.*?```");
  private static final Pattern HEADING = Pattern.compile("(?m)^#+ (.+)$");
  private static final Pattern TEST_NAME = Pattern.compile("`([A-Z]\\w*Test)\\b");

  @Test
  void everyJavaExampleIsCompiled() throws IOException {
    List<String> sources = new ArrayList<>();
    for (Path source : sources()) {
      sources.add(withoutLayout(Files.readString(source)));
    }

    assertThat(found(JAVA_BLOCK))
        .isNotEmpty()
        .filteredOn(block -> sources.stream().noneMatch(s -> s.contains(withoutLayout(block.text))))
        .isEmpty();
  }

  @Test
  void everyLinkLeadsToAFile() throws IOException {
    assertThat(found(LINK))
        .isNotEmpty()
        .filteredOn(link -> !Files.exists(link.page.resolveSibling(link.text)))
        .isEmpty();
  }

  @Test
  void everyAnchorLeadsToAHeading() throws IOException {
    List<Excerpt> links = found(LINK_TO_HEADING);
    List<Excerpt> broken = new ArrayList<>();
    for (Excerpt link : links) {
      String[] parts = link.text.split("#", 2);
      Path target = parts[0].isEmpty() ? link.page : link.page.resolveSibling(parts[0]);
      if (!Files.isRegularFile(target) || !anchors(Files.readString(target)).contains(parts[1])) {
        broken.add(link);
      }
    }

    assertThat(links).isNotEmpty();
    assertThat(broken).isEmpty();
  }

  @Test
  void anchorsAreNamedAsGitHubNamesThem() {
    String page =
        """
        # HikariCP's `set-limit`, from 0.1.0
        ```sh
        # a comment
        ```
        ## Keys
        ### Keys
        """;

    assertThat(anchors(page)).containsExactly("hikaricps-set-limit-from-010", "keys", "keys-1");
  }

  @Test
  void everyTestThatIsNamedExists() throws IOException {
    List<String> files = sources().stream().map(path -> path.getFileName().toString()).toList();

    assertThat(found(TEST_NAME))
        .isNotEmpty()
        .filteredOn(test -> !files.contains(test.text + ".java"))
        .isEmpty();
  }

  private static List<Excerpt> found(Pattern pattern) throws IOException {
    List<Excerpt> excerpts = new ArrayList<>();
    try (Stream<Path> pages = Stream.concat(Files.list(ROOT), Files.walk(ROOT.resolve("docs")))) {
      for (Path page : pages.filter(path -> path.toString().endsWith(".md")).toList()) {
        pattern
            .matcher(Files.readString(page))
            .results()
            .forEach(match -> excerpts.add(new Excerpt(page, match.group(1))));
      }
    }
    return excerpts;
  }

  private static List<String> anchors(String page) {
    List<String> anchors = new ArrayList<>();
    Matcher heading = HEADING.matcher(CODE_BLOCK.matcher(page).replaceAll(""));
    while (heading.find()) {
      String title = heading.group(1).strip().toLowerCase(Locale.ROOT);
      String name = title.replaceAll("[^\\p{L}\\p{N}_ -]", "").replace(' ', '-');
      String anchor = name;
      for (int repeat = 1; anchors.contains(anchor); repeat++) {
        anchor = name + "-" + repeat;
      }
      anchors.add(anchor);
    }
    return anchors;
  }

  private static List<Path> sources() throws IOException {
    try (Stream<Path> files =
        Files.find(ROOT, 16, (path, attributes) -> path.toString().endsWith(".java"))) {
      return files.toList();
    }
  }

  private static String withoutLayout(String code) {
    return code.lines().map(String::strip).filter(line -> !line.isEmpty()).collect(joining("\n"));
  }

  private record Excerpt(Path page, String text) {}
}
