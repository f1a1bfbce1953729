package io.clusterlimiter.cli;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.redis.RedisLimiter;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "run",
    description = "Run a command under a permit, like flock across machines.",
    customSynopsis = "cluster-limiter run NAME --limit=N [OPTION]... -- COMMAND...")
final class RunCommand implements Callable<Integer> {
  private static final int LONGEST_LABEL = 40;

  @Parameters(index = "0", paramLabel = "NAME", description = "The limiter. It need not exist.")
  private String name = "";

  @Parameters(
      index = "1..*",
      arity = "1..*",
      paramLabel = "COMMAND",
      description = "The program and its arguments.")
  private List<String> command = new ArrayList<>();

  @Option(
      names = "--limit",
      required = true,
      paramLabel = "N",
      converter = Values.Positive.class,
      description = "The limit. The smallest among a limiter's members applies to them all.")
  private int limit;

  @Option(
      names = "--weight",
      paramLabel = "W",
      converter = Values.Positive.class,
      description = "The units to hold. Default: 1.")
  private int weight = 1;

  @Option(
      names = "--wait",
      paramLabel = "D",
      description = "How long to wait for room, such as 0, 30s or 5m. Default: without end.")
  private @Nullable Duration maxWait;

  @Option(
      names = "--lease",
      paramLabel = "D",
      description = "How long the units outlast a crash or an outage. Default: 10s.")
  private Duration lease = Duration.ofSeconds(10);

  @Option(
      names = "--strict-recovery",
      description = "If Redis knows nothing of the limiter, wait a lease for forgotten holders.")
  private boolean strictRecovery;

  private final Invocation invocation;
  private volatile boolean exiting;

  RunCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkUsage();
    try (Limiter limiter =
        RedisLimiter.builder(name, limit)
            .url(invocation.url())
            .keyPrefix(invocation.keyPrefix())
            .lease(lease)
            .strictRecovery(strictRecovery)
            .service(label())
            .build()) {
      leaveOnExit(limiter);
      Permit permit = acquire(limiter);
      // If this throws, processes may be left, for the watchdog to kill as the JVM exits. The
      // permit then stays open, so that its units go back with the lease and not before.
      Supervisor.Outcome outcome = new Supervisor(permit, lease).run(command);
      permit.close();
      return exitCode(outcome);
    } catch (IllegalStateException closed) {
      if (exiting) {
        return Exit.INTERNAL.code; // Never seen: the JVM exits with the signal's code.
      }
      throw closed;
    }
  }

  private void checkUsage() {
    // Without the "--", the command's own --wait would be taken for ours; without a name, the
    // program would be taken for one, and its first argument run.
    List<String> arguments = invocation.arguments();
    int dashes = arguments.indexOf("--");
    if (dashes < 0 || !command.equals(arguments.subList(dashes + 1, arguments.size()))) {
      throw new Failure(
          Exit.USAGE, "put NAME and then -- before the command: run NAME --limit N -- COMMAND...");
    }
    if (weight > limit) {
      throw new Failure(Exit.USAGE, "--weight " + weight + " is above --limit " + limit);
    }
  }

  /** Names the program in {@code status}, but not its arguments, which may hold secrets. */
  private String label() {
    String path = command.get(0);
    String program = path.substring(path.lastIndexOf('/') + 1).replaceAll("[^\\w.+-]", "_");
    return "run:" + program.substring(0, Math.min(program.length(), LONGEST_LABEL));
  }

  /** A signal during the wait ends the JVM, which should not keep its place in the queue. */
  private void leaveOnExit(Limiter limiter) {
    Runnable leave =
        () -> {
          exiting = true;
          limiter.close();
        };
    Runtime.getRuntime().addShutdownHook(new Thread(leave));
  }

  private Permit acquire(Limiter limiter) throws InterruptedException {
    Optional<Permit> permit;
    try {
      permit =
          maxWait == null
              ? Optional.of(limiter.acquire(weight))
              : limiter.tryAcquire(weight, maxWait);
    } catch (IllegalArgumentException aboveTheLimitInForce) {
      permit = Optional.empty();
    }
    return permit.orElseThrow(() -> noRoom(limiter));
  }

  private Failure noRoom(Limiter limiter) {
    Bound met = limiter.stats().bound();
    LimiterStatus status = limiter.status();
    String cause;
    if (weight > status.limit()) {
      cause = Bound.LIMIT.toString();
    } else {
      cause = status.graceRemaining().isZero() ? met.toString() : "a grace period";
    }
    return new Failure(
        Exit.FULL,
        "%s: no room for weight %s, held back by %s (%s)".formatted(name, weight, cause, status));
  }

  private int exitCode(Supervisor.Outcome outcome) {
    if (outcome.revocation() == null) {
      return outcome.exitCode();
    }
    String cause =
        switch (outcome.revocation()) {
          case DRAINED -> "the permit was drained to fit a lower limit";
          case LEASE_LOST -> "the lease could not be renewed in time";
          case LIMITER_CLOSED -> "the JVM is exiting";
        };
    throw new Failure(
        Exit.PERMIT_LOST,
        "%s: stopped the command because %s; it exited with %s"
            .formatted(name, cause, outcome.exitCode()));
  }
}
