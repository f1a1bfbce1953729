package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.Release;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** What the commands say of a limiter that services share. */
class ServicesTest {
  private static final RedisServer REDIS = RedisServer.shared();

  private final String prefix = UUID.randomUUID() + ":";
  private final List<Limiter> members = new ArrayList<>();

  private Limiter member(String service, UnaryOperator<RedisLimiter.Builder> terms) {
    RedisLimiter.Builder builder =
        RedisLimiter.builder("db", 10).url(REDIS.url()).keyPrefix(prefix).service(service);
    Limiter member = terms.apply(builder).build();
    members.add(member);
    return member;
  }

  private Result cli(String line) {
    return Result.of(REDIS.url(), ("--key-prefix=" + prefix + " " + line).split(" "));
  }

  /** Waits until both views have these lines, one after the other. */
  private void assertShown(String... lines) {
    for (String view : List.of("status db", "top db --count 1")) {
      await()
          .atMost(Launcher.PATIENCE)
          .untilAsserted(
              () ->
                  assertThat(cli(view).success().lines().map(String::strip))
                      .containsSequence(lines));
    }
  }

  @AfterEach
  void leave() {
    members.forEach(Limiter::close);
  }

  @Test
  void eachServiceIsShownWithItsUseAndItsTerms() throws Exception {
    member("checkout", terms -> terms.shareWeight(3).reserve(4));
    member("reports", terms -> terms.ceiling(6)).acquire(6);
    member("reports", terms -> terms).acquireAsync(1);

    assertShown(
        "SERVICE   MEMBERS  UNITS  WAITING  SHARE  WEIGHT  RESERVE  CEILING",
        "checkout  1        0      0        7.5    3       4        -",
        "reports   2        6      1        2.5    1       -        6");
    assertThat(cli("status db").success()).doesNotContain("shrunk", "0.1.0", "per key", "KEY");
    assertThat(cli("status db --json").success().strip())
        .endsWith(
            """
            "sharing":"byService","services":[\
            {"service":"reports","memberCount":2,"units":6,"waiting":1,"share":2.5,\
            "shareWeight":1,"reserve":0,"statedReserve":0,"ceiling":6},\
            {"service":"checkout","memberCount":1,"units":0,"waiting":0,"share":7.5,\
            "shareWeight":3,"reserve":4,"statedReserve":4,"ceiling":2147483647}]}\
            """);
  }

  @Test
  void reservesThatHaveShrunkAreMarked() {
    member("checkout", terms -> terms.reserve(6));
    member("reports", terms -> terms.reserve(4));
    cli("set-limit db 5").success();

    assertShown(
        "checkout  1        0      0        3      1       3 of 6   -",
        "reports   1        0      0        2      1       2 of 4   -",
        "The reserves add up to more than the limit, and have shrunk in proportion.");
    assertThat(cli("list --json").success()).contains("\"reserve\":3,\"statedReserve\":6");
  }

  @Test
  void withoutTermsServicesAreShownOnlyIfTheySumUpMembers() {
    member("checkout", terms -> terms);
    member("reports", terms -> terms);
    assertThat(cli("status db").success()).hasLineCount(10);
    assertThat(cli("top --count 1").success()).doesNotContain("SERVICE");
    assertThat(cli("status db --json").success()).contains("\"sharing\":\"byMember\"");

    member("reports", terms -> terms);

    assertShown(
        "SERVICE   MEMBERS  UNITS  WAITING  SHARE",
        "checkout  1        0      0        3.33",
        "reports   2        0      0        6.67");
  }

  @Test
  void aServicesNameCannotTurnTheLineAround() {
    member("a\u202eb", terms -> terms.shareWeight(2));

    assertShown("a\\u{202e}b  1        0      0        10     2       -        -");
    assertThat(cli("status db --json").success()).contains("[{\"service\":\"a\\u202Eb\"");
  }

  @ParameterizedTest
  @MethodSource(Release.ALL)
  void sharesHoldInPartBesideTheFirstRelease(Release release) throws Exception {
    assumeTrue(release.version().equals("0.1.0"));
    String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
    List<String> command = new ArrayList<>(List.of(java, "-jar", release.commandLine().toString()));
    command.addAll(List.of("run", "db", "--url", REDIS.url(), "--key-prefix", prefix));
    command.addAll(List.of("--limit=10", "--", "cat"));
    member("checkout", terms -> terms.shareWeight(3));

    Process old = new ProcessBuilder(command).start();
    try {
      assertShown("Shares hold only in part: a member of release 0.1.0 grants without them.");
      assertThat(cli("status db --json").success()).contains("\"sharing\":\"partlyByService\"");
    } finally {
      old.getOutputStream().close();
      assertThat(old.onExit()).succeedsWithin(Launcher.PATIENCE);
    }
  }

  @Test
  void runSaysThatAReserveHeldItBack() throws Exception {
    member("checkout", terms -> terms.reserve(4));
    member("reports", terms -> terms).acquire(6);

    for (String option : List.of("--wait=0", "--wait=100ms", "--weight=7")) {
      assertThat(cli("run db --limit=10 " + option + " -- true").failure(75))
          .contains("held back by another service's reserve", "4 more reserved for checkout");
    }
    assertThat(cli("run db --limit=20 --weight=11 -- true").failure(75))
        .contains("held back by the limit");
  }

  @Test
  void runSaysThatItsCeilingHeldItBack() throws Exception {
    member("run:true", terms -> terms.ceiling(2)).acquire(2);

    for (String option : List.of("--wait=0", "--wait=100ms", "--weight=3")) {
      assertThat(cli("run db --limit=10 " + option + " -- true").failure(75))
          .contains("held back by its service's ceiling");
    }
  }
}
