package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.io.PrintWriter;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.ScopeType;

/** What all commands share: the process's surroundings, and the options that lead to Redis. */
@Command(
    name = "cluster-limiter",
    description = "Shows and changes concurrency caps in Redis, and runs commands under them.",
    synopsisSubcommandLabel = "COMMAND")
final class Invocation {
  @Option(
      names = "--url",
      paramLabel = "URL",
      scope = ScopeType.INHERIT,
      description = "The Redis URL. Default: the REDIS_URL environment variable.")
  private @Nullable String url;

  @Option(
      names = "--key-prefix",
      paramLabel = "PREFIX",
      scope = ScopeType.INHERIT,
      description = "The key prefix that the limiters use. Default: cluster-limiter:")
  private @Nullable String keyPrefix;

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      scope = ScopeType.INHERIT,
      description = "Show this help.")
  boolean help;

  @Option(names = "--version", versionHelp = true, description = "Show the version.")
  boolean version;

  private final List<String> arguments;
  private final Map<String, String> environment;
  private final PrintWriter out;
  private final Supplier<Terminal> terminal;

  Invocation(
      List<String> arguments,
      Map<String, String> environment,
      PrintWriter out,
      Supplier<Terminal> terminal) {
    this.arguments = arguments;
    this.environment = environment;
    this.out = out;
    this.terminal = terminal;
  }

  List<String> arguments() {
    return arguments;
  }

  PrintWriter out() {
    return out;
  }

  /** Finds out what standard output leads to. That starts a process, so ask once. */
  Terminal terminal() {
    return terminal.get();
  }

  /** There is no default host: a cron job that lost its environment must not lock another Redis. */
  String url() {
    String chosen = url != null ? url : environment.get("REDIS_URL");
    if (chosen == null || chosen.isBlank()) {
      throw new Failure(
          Exit.USAGE, "no Redis URL: pass --url or set REDIS_URL, such as redis://HOST:6379");
    }
    return chosen;
  }

  String keyPrefix() {
    return keyPrefix != null ? keyPrefix : "cluster-limiter:";
  }

  RedisLimiterAdmin connect() {
    return RedisLimiterAdmin.connect(url(), keyPrefix());
  }

  /** Returns the limiter's status, or fails with the names that may have been meant. */
  LimiterStatus find(RedisLimiterAdmin admin, String name) {
    return admin.status(name).orElseThrow(() -> unknown(name, admin.names()));
  }

  private Failure unknown(String name, List<String> names) {
    List<String> near = NearNames.of(name, names);
    String advice;
    if (!near.isEmpty()) {
      advice = "did you mean '" + String.join("' or '", near) + "'?";
    } else if (names.isEmpty()) {
      advice = "there is none under the key prefix '" + keyPrefix() + "'";
    } else {
      advice = "see 'cluster-limiter list'";
    }
    return new Failure(Exit.UNKNOWN_LIMITER, "no limiter is named '" + name + "'; " + advice);
  }
}
