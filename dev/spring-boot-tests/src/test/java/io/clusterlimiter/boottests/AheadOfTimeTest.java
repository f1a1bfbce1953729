package io.clusterlimiter.boottests;

import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.PostgresServer;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.Slow;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.springframework.boot.SpringApplicationAotProcessor;

/** Generates and compiles an application as Boot's build plugins do, and starts the result. */
@Slow
class AheadOfTimeTest {
  private static final String OFF = " --cluster-limiter.enabled=false";
  private static final String LIMITERS = " --cluster-limiter.limiters.";

  /** The build sees the keys, and none of the values that only production has. */
  private static final String KEYS =
      (LIMITERS + "db.limit=${units}").strip()
          + (LIMITERS + "reports.limit=4")
          + (LIMITERS + "exports.limit=9")
          + (LIMITERS + "exports.per-key-limit=${perTenant}");

  private final String production =
      KEYS
          + " --units=3 --perTenant=2"
          + (LIMITERS + "db.data-source[0]=pool")
          + (" --database=" + PostgresServer.shared().jdbcUrl())
          + (" --cluster-limiter.url=" + RedisServer.shared().url())
          + (" --cluster-limiter.key-prefix=" + UUID.randomUUID() + ":");

  @TempDir Path directory;

  @Test
  void everythingWorksAndOtherKeysThanTheBuildsStopStartUp() throws Exception {
    build(KEYS);

    assertThat(
            run(
                production,
                production + LIMITERS + "late.limit=1",
                production + LIMITERS + "reports.per-key-limit=1",
                production.replace(LIMITERS + "reports.limit=4", ""),
                production + OFF))
        .satisfiesExactly(
            line ->
                assertThat(line)
                    .isEqualTo(
                        "generated true; reports 1 of 4; exports 1 of 2; db 1 of 3; health 3"),
            line -> assertThat(line).isEqualTo("permits outlive the context: true"),
            line -> assertThat(line).contains("limiter late is set now, but was not in the build"),
            line -> assertThat(line).contains("reports.per-key-limit is set, but was not in the"),
            line -> assertThat(line).contains("[clusterLimiter.reports] were in the build"),
            line -> assertThat(line).contains("enabled is false, but was true in the build"));
    assertThat(files("resources", ".json"))
        .map(file -> Files.readString(Path.of(file)))
        .anyMatch(hints -> hints.contains("internal") && hints.contains(".lua"))
        .anyMatch(hints -> hints.contains("com.zaxxer.hikari.pool.PoolEntry"));
  }

  @Test
  void buildThatWasSwitchedOffDoesNotPassForOneThatLimits() throws Exception {
    build(KEYS + OFF);

    assertThat(run(production + OFF, production))
        .satisfiesExactly(
            line ->
                assertThat(line)
                    .isEqualTo(
                        "generated true; reports 0 of any; exports 0 of any; db 0 of any; health none"),
            line -> assertThat(line).isEqualTo("permits outlive the context: true"),
            line -> assertThat(line).contains("enabled is true, but was false in the build"));
  }

  private void build(String properties) throws Exception {
    SpringApplicationAotProcessor.main(
        new String[] {
          AotApp.class.getName(),
          at("sources"),
          at("resources"),
          at("classes"),
          "test",
          "app",
          properties
        });
    List<String> arguments =
        new ArrayList<>(
            List.of("-proc:none", "-parameters", "-d", at("classes"), "-cp", classpath()));
    arguments.addAll(files("sources", ".java"));
    ByteArrayOutputStream errors = new ByteArrayOutputStream();
    int exit =
        ToolProvider.getSystemJavaCompiler()
            .run(null, errors, errors, arguments.toArray(String[]::new));
    assertThat(exit).as(errors.toString(StandardCharsets.UTF_8)).isZero();
  }

  /** In another JVM, where the generated classes can share the loader of those that they call. */
  private List<String> run(String... runs) throws Exception {
    List<String> command =
        ChildJvm.command(List.of("-Dspring.aot.enabled=true"), AotApp.class, runs);
    command.set(command.indexOf("-cp") + 1, classpath());
    Path log = directory.resolve("log");
    Process app =
        new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(log.toFile()).start();
    try {
      assertThat(app.waitFor(2, TimeUnit.MINUTES)).isTrue();
      assertThat(app.exitValue()).as(Files.readString(log)).isZero();
    } finally {
      app.destroyForcibly();
    }
    return Files.readAllLines(log).stream()
        .filter(line -> line.startsWith("> "))
        .map(line -> line.substring(2))
        .toList();
  }

  private String classpath() {
    List<String> command = ChildJvm.command(List.of(), AotApp.class);
    return String.join(
        File.pathSeparator,
        at("classes"),
        at("resources"),
        command.get(command.indexOf("-cp") + 1));
  }

  private List<String> files(String folder, String ending) throws IOException {
    try (Stream<Path> files = Files.walk(directory.resolve(folder))) {
      return files.map(Path::toString).filter(file -> file.endsWith(ending)).toList();
    }
  }

  private String at(String folder) {
    return directory.resolve(folder).toString();
  }
}
