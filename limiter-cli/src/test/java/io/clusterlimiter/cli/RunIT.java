package io.clusterlimiter.cli;

import static io.clusterlimiter.cli.Launcher.PATIENCE;
import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.cli.Launcher.Run;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;

/** {@code run}, through the launcher, with real processes and signals. */
@EnabledOnOs(OS.LINUX)
class RunIT {
  private static final RedisServer REDIS = RedisServer.shared();

  /** Four processes that ignore SIGTERM: the command, a child, an orphan and a new session. */
  private static final String STUBBORN_TREE =
      """
      trap '' TERM
      echo $$ >> pids
      sleep 200 & echo $! >> pids
      (sleep 200 & echo $! >> pids)
      setsid sleep 200 & echo $! >> pids
      echo ready
      wait
      """;

  private final String name = UUID.randomUUID().toString();
  @TempDir private Path directory;
  private Launcher launcher;

  @BeforeEach
  void open() {
    launcher = new Launcher(directory, REDIS.url());
  }

  @AfterEach
  void close() {
    launcher.close();
  }

  private Run run(String script, String... options) throws IOException {
    List<String> arguments = new ArrayList<>(List.of("run", name, "--limit", "1"));
    arguments.addAll(List.of(options));
    arguments.addAll(List.of("--", "sh", "-c", script));
    return launcher.start(arguments.toArray(String[]::new));
  }

  private Limiter rival() {
    return RedisLimiter.connect(REDIS.url(), name, 1);
  }

  private List<Long> pids() throws IOException {
    return Files.readAllLines(directory.resolve("pids")).stream().map(Long::valueOf).toList();
  }

  /** Queues for the unit, and tells which of the command's processes ran when it was granted. */
  private CompletableFuture<List<Long>> survivorsAtGrant(Limiter rival) throws IOException {
    List<Long> pids = pids();
    assertThat(pids).isNotEmpty().allMatch(Launcher::runs);
    return rival.acquireAsync(1).thenApply(permit -> pids.stream().filter(Launcher::runs).toList());
  }

  @Test
  void twentyAtOnceNeverOverlapByMoreThanThreeAndAllFinish() throws Exception {
    // Each job holds on until all twenty are in Redis, so that they really contend.
    String job = "echo 1 >> log; until [ -e go ]; do sleep 0.1; done; sleep 0.2; echo -1 >> log";
    List<Run> runs = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      runs.add(launcher.start("run", name, "--limit", "3", "--", "sh", "-c", job));
    }
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                Result.of(REDIS.url(), "status", name).out().contains("in use   3\nwaiting  17")
                    || !runs.stream().allMatch(run -> run.process().isAlive()));
    Files.createFile(directory.resolve("go"));
    for (Run run : runs) {
      run.finish().success();
    }

    List<String> log = Files.readAllLines(directory.resolve("log"));
    int running = 0;
    int peak = 0;
    for (String step : log) {
      running += Integer.parseInt(step);
      peak = Math.max(peak, running);
    }
    assertThat(log).hasSize(40);
    assertThat(peak).isEqualTo(3);
  }

  @Test
  void argumentsArriveByteForByte() throws Exception {
    Files.writeString(directory.resolve("file"), "expanded");
    String everyByte =
        IntStream.range(1, 256).mapToObj(Character::toString).collect(Collectors.joining());
    List<String> arguments =
        List.of(
            "@file",
            "@@file",
            "--",
            "--help",
            "--limit",
            "",
            " a  b ",
            "\"quoted\"",
            "it's",
            "*",
            "$HOME",
            "${env:PATH}",
            "$(exit 9)",
            "\\c\\0101%s",
            "line\n\n",
            "caf\303\251",
            "\360\237\230\200",
            "\355\262\200",
            everyByte,
            "--");
    String words =
        arguments.stream()
            .map(argument -> "'" + argument.replace("'", "'\\''") + "'")
            .collect(Collectors.joining(" "));
    String line = "\"$CLI\" run " + name + " --limit 1 -- printf '%s\\0' " + words;
    Files.writeString(directory.resolve("script"), line, ISO_8859_1);

    assertThat(launcher.shell(". ./script").finish().success())
        .isEqualTo(String.join("\0", arguments) + "\0");
  }

  @Test
  void streamsAndTheExitCodePassThroughAndTheUnitIsBackAtOnce() throws Exception {
    Run run = run("read -r line; echo \"out $line$_JAVA_SR_SIGNUM\"; echo err >&2; exit 42");
    run.type("in\n");

    assertThat(run.finish()).isEqualTo(new Result(42, "out in\n", "err\n"));
    try (Limiter rival = rival()) {
      assertThat(rival.tryAcquire()).isPresent();
    }
  }

  @Test
  void aMissingProgramExitsAsInAShell() throws Exception {
    Run run = launcher.start("run", name, "--limit", "1", "--", "no-such-program");

    assertThat(run.finish().failure(127)).contains("no-such-program");
  }

  @Test
  void signalsReachTheCommandWhichKeepsThePermitWhileItCleansUp() throws Exception {
    Run run =
        run(
            """
            for signal in HUP INT USR1 USR2 TERM; do trap "echo got $signal" $signal; done
            echo ready
            for i in $(seq 2000); do [ -e done ] && exit 7; sleep 0.1; done
            """);
    run.awaitOutput("ready");
    try (Limiter rival = rival()) {
      for (String signal : List.of("HUP", "INT", "USR1", "USR2", "TERM")) {
        run.signal(signal);
        run.awaitOutput("got " + signal);
        assertThat(rival.tryAcquire()).isEmpty();
      }
    }
    Files.createFile(directory.resolve("done"));

    Result result = run.finish();
    assertThat(result.out()).isEqualTo("ready\ngot HUP\ngot INT\ngot USR1\ngot USR2\ngot TERM\n");
    assertThat(result.code()).isEqualTo(7);
  }

  @Test
  void sigtermEndsTheWholeTreeWithTheSignalsExitCode() throws Exception {
    Run run = run(STUBBORN_TREE.replace("trap '' TERM", ""));
    run.awaitOutput("ready");
    run.signal("TERM");

    assertThat(run.finish().code()).isEqualTo(128 + 15);
    assertThat(pids()).hasSize(4).noneMatch(Launcher::runs);
  }

  @Test
  void thePermitIsKeptUntilBackgroundChildrenHaveEnded() throws Exception {
    Run run = run("exec 3<&0; (read -r line <&3 & echo $! > pids); echo $$; echo ready; exit 3");
    run.awaitOutput("ready");
    long command = Long.parseLong(run.out().lines().findFirst().orElseThrow());
    await().atMost(PATIENCE).until(() -> !Launcher.runs(command));

    try (Limiter rival = rival()) {
      CompletableFuture<List<Long>> survivors = survivorsAtGrant(rival);
      assertThat(
              Result.of(REDIS.url(), "run", name, "--limit=1", "--wait=1s", "--", "true")
                  .failure(75))
          .contains("run:sh");
      run.type("\n");

      assertThat(survivors).succeedsWithin(PATIENCE).isEqualTo(List.of());
      assertThat(run.finish().code()).isEqualTo(3);
    }
  }

  @Test
  void aCutOffCommandIsDeadBeforeItsUnitGoesToAnother() throws Exception {
    try (TcpProxy proxy = TcpProxy.to(REDIS);
        Limiter rival = rival()) {
      Run run = run(STUBBORN_TREE, "--url", proxy.url());
      run.awaitOutput("ready");
      CompletableFuture<List<Long>> survivors = survivorsAtGrant(rival);
      proxy.blackHole();

      assertThat(survivors).succeedsWithin(PATIENCE).isEqualTo(List.of());
      assertThat(run.finish().failure(76)).contains("lease", "exited with 137");
    }
  }

  @Test
  void aDrainedCommandIsAskedToEndAndDoesNotPassForASuccess() throws Exception {
    Run run = run("trap 'sleep 1; echo tidy; exit 0' TERM; sleep 200 & echo ready; wait");
    run.awaitOutput("ready");
    Result.of(REDIS.url(), "set-limit", name, "0", "--drain-rate", "10").success();

    Result result = run.finish();
    assertThat(result.failure(76)).contains("drained", "exited with 0");
    assertThat(result.out()).isEqualTo("ready\ntidy\n");
  }

  @Test
  void aKilledWrapperTakesTheCommandWithIt() throws Exception {
    // The USR1 comes through the same channel as the news of the command's processes, and after it.
    Run run = run("trap 'echo seen' USR1\n" + STUBBORN_TREE + "wait", "--lease", "4s");
    run.awaitOutput("ready");
    try (Limiter rival = rival()) {
      CompletableFuture<List<Long>> survivors = survivorsAtGrant(rival);
      run.signal("USR1");
      run.awaitOutput("seen");
      run.signalGroup("KILL");

      assertThat(survivors).succeedsWithin(PATIENCE).isEqualTo(List.of());
    }
  }

  @Test
  void aSignalDuringTheWaitLeavesTheQueueAndRunsNothing() throws Exception {
    try (Limiter rival = rival();
        Permit permit = rival.acquire()) {
      Run run = run("echo ran");
      await().atMost(PATIENCE).until(() -> rival.status().waiting() == permit.weight());
      run.signal("TERM");

      assertThat(run.finish()).isEqualTo(new Result(128 + 15, "", ""));
      assertThat(rival.status().members()).hasSize(1);
    }
  }

  @Test
  void atATerminalTheCommandCanPromptAndHearsCtrlCOnce() throws Exception {
    Files.writeString(
        directory.resolve("job"),
        """
        trap 'echo interrupted' INT
        trap 'exit 5' USR1
        echo $PPID > pids
        echo password:; read -r answer < /dev/tty; echo "got $answer"
        for i in $(seq 2000); do sleep 0.1; done
        """);
    Run run = launcher.terminal("exec \"$CLI\" run " + name + " --limit 1 -- sh job");
    run.awaitOutput("password:");
    run.type("secret\n");
    run.awaitOutput("got secret");
    run.type("\003");
    run.awaitOutput("interrupted");
    Run.kill("USR1", pids().get(0));

    Result result = run.finish();
    assertThat(result.out()).containsOnlyOnce("interrupted");
    assertThat(result.code()).isEqualTo(5);
  }
}
