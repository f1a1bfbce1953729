package io.clusterlimiter.cli;

import static java.util.stream.Collectors.joining;

import io.clusterlimiter.cli.Terminal.Style;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.regex.Pattern;

/** Judges a Redis against what the limiter's promises assume. */
final class Checkup {
  static final String REFUSED = "refused:";

  private static final int[] OLDEST_VERSION = {6, 2};
  private static final Duration SLOW = Duration.ofMillis(10);
  private static final Duration TOO_SLOW = Duration.ofSeconds(1);

  /** Refusals that come from the server's state, and not from the user's rights. */
  private static final Pattern CANNOT_WRITE =
      Pattern.compile("\\b(READONLY|NOREPLICAS|MISCONF)\\b");

  private static final Pattern BY_ACL = Pattern.compile("NOPERM|ACL|user executing the script");

  /** The commands that a limiter can do without, and what that costs. */
  private static final Map<String, String> OPTIONAL =
      Map.of(
          "HSCAN",
          "Allow +hscan if a limiter has keys. Without it status shows no busy keys, and what a"
              + " departed member claimed of a key stays in Redis until that key is next used.",
          "INFO",
          "Allow +info if you can. Without it a broken connection counts as a restart, and may"
              + " pause grants; and version, eviction and replicas go unchecked.",
          "PUBSUB",
          "Allow +pubsub|numsub. Without it a limiter's first use waits for a lease.",
          "SCAN",
          "Allow +scan for operators: list and top need it. Applications do not.");

  enum Verdict {
    OK("ok  ", Style.GREEN),
    NOTE("note", Style.CYAN),
    WARN("warn", Style.YELLOW),
    FAIL("FAIL", Style.RED);

    final String label;
    final Style style;

    Verdict(String label, Style style) {
      this.label = label;
      this.style = style;
    }
  }

  record Finding(Verdict verdict, String topic, String seen, String advice) {}

  private final Map<String, String> facts;
  private final String keyPrefix;
  private final Map<String, String> denied = new TreeMap<>();
  private final List<String> missing = new ArrayList<>();
  private String writeError = "";

  /** Takes what {@code RedisLimiterAdmin.probe} returns. */
  Checkup(Map<String, String> facts, String keyPrefix) {
    this.facts = facts;
    this.keyPrefix = keyPrefix;
    for (Map.Entry<String, String> fact : new TreeMap<>(facts).entrySet()) {
      if (fact.getKey().startsWith(REFUSED)) {
        String command = fact.getKey().substring(REFUSED.length());
        if (CANNOT_WRITE.matcher(fact.getValue()).find()) {
          writeError = fact.getValue();
        } else if (OPTIONAL.containsKey(command)) {
          denied.put(command, OPTIONAL.get(command));
        } else if (!command.equals("TIME") || BY_ACL.matcher(fact.getValue()).find()) {
          missing.add(command);
        }
      }
    }
  }

  boolean hasRights() {
    return missing.isEmpty() && hasClock();
  }

  private boolean hasClock() {
    return !facts.containsKey(REFUSED + "TIME");
  }

  List<Finding> findings() {
    List<Finding> findings = new ArrayList<>();
    if (hasClock() || !missing.isEmpty()) {
      findings.add(rights());
    }
    if (!hasClock()) {
      findings.add(clock());
    }
    denied.forEach(
        (command, advice) ->
            findings.add(new Finding(Verdict.WARN, "rights", command + " is refused", advice)));
    if (!writeError.isEmpty()) {
      findings.add(writes());
    }
    if (facts.containsKey("redis_version")) {
      findings.add(0, version());
      findings.add(eviction());
      findings.add(replicas());
    }
    return findings;
  }

  private Finding version() {
    String version = text("redis_version");
    int[] parts =
        Pattern.compile("\\d{1,9}")
            .matcher(version)
            .results()
            .mapToInt(part -> Integer.parseInt(part.group()))
            .toArray();
    // Valkey's redis_version is that of the Redis from which it was forked.
    String seen =
        facts.containsKey("valkey_version")
            ? "Valkey " + text("valkey_version")
            : "Redis " + version;
    return Arrays.compare(parts, OLDEST_VERSION) >= 0
        ? new Finding(Verdict.OK, "version", seen, "")
        : new Finding(Verdict.FAIL, "version", seen, "Upgrade to 6.2 or later.");
  }

  private Finding clock() {
    return new Finding(
        Verdict.FAIL,
        "clock",
        "scripts may not call TIME, so this server cannot be used",
        missing.contains("TIME")
            ? "Leases run on its clock. Allow +time."
            : "Leases run on its clock, and no ACL rule will help. Use another Redis.");
  }

  private Finding rights() {
    if (hasRights()) {
      return new Finding(Verdict.OK, "rights", "every command that members need is allowed", "");
    }
    String rules =
        missing.stream().map(c -> "+" + c.toLowerCase(Locale.ROOT)).collect(joining(" "));
    if (missing.contains("PUBLISH") || missing.contains("SUBSCRIBE")) {
      rules += " &" + keyPrefix.replaceAll("[\\\\*?\\[\\]]", "\\\\$0") + "*";
    }
    return new Finding(
        Verdict.FAIL,
        "rights",
        "Redis refuses " + String.join(", ", missing),
        "Add to the user's ACL rules: " + rules);
  }

  private Finding writes() {
    String advice = "Members cannot renew their leases until this is cured.";
    if (writeError.contains("READONLY")) {
      advice = "This is a replica. Point the URL at the primary, or at its Sentinels.";
    }
    return new Finding(Verdict.FAIL, "writes", writeError, advice);
  }

  private Finding eviction() {
    String policy = text("maxmemory_policy");
    long most = number("maxmemory");
    if (most == 0) {
      return new Finding(Verdict.OK, "eviction", "no maxmemory, so nothing is evicted", "");
    }
    long percent = 100 * number("used_memory") / most;
    String seen = policy + ", with " + percent + "% of maxmemory used";
    if (policy.startsWith("volatile-")) {
      return new Finding(Verdict.OK, "eviction", seen + "; a limiter in use is not evicted", "");
    }
    if (!policy.equals("noeviction")) {
      return new Finding(
          Verdict.WARN,
          "eviction",
          seen,
          "Set maxmemory-policy to noeviction or a volatile-* policy. The cap survives an"
              + " eviction, but each pauses grants for about a second.");
    }
    return percent < 90
        ? new Finding(Verdict.OK, "eviction", seen, "")
        : new Finding(
            Verdict.WARN,
            "eviction",
            seen,
            "Free memory or raise maxmemory. Members go on working on a full Redis, but its other"
                + " clients cannot write.");
  }

  private Finding replicas() {
    long replicas = number("connected_slaves");
    if (replicas == 0) {
      String seen = "none; holders lose their permits if this server is down for most of a lease";
      return new Finding(Verdict.OK, "replicas", seen, "");
    }
    // INFO has this field only while min-replicas-to-write is set.
    if (facts.containsKey("min_slaves_good_slaves")) {
      return new Finding(Verdict.OK, "replicas", replicas + ", with min-replicas-to-write set", "");
    }
    return new Finding(
        Verdict.WARN,
        "replicas",
        replicas + ", and this primary would go on granting if it were cut off and replaced",
        "Two primaries at once can break the cap. Build members with waitForReplicas, or shorten"
            + " that time with min-replicas-to-write and min-replicas-max-lag.");
  }

  /** A full Redis 8 refuses SUBSCRIBE, which ends the probe. */
  static Optional<Finding> tooFullToSubscribe(RuntimeException failure) {
    String advice =
        "Free memory or raise maxmemory. Until then a member that starts or reconnects hears no"
            + " news from Redis.";
    return String.valueOf(failure.getMessage()).contains(": OOM ")
        ? Optional.of(new Finding(Verdict.FAIL, "memory", "full, and refuses SUBSCRIBE", advice))
        : Optional.empty();
  }

  static Finding latency(Duration median) {
    String seen =
        String.format(Locale.ROOT, "%.1f ms a script call (median)", median.toNanos() / 1e6);
    if (median.compareTo(TOO_SLOW) > 0) {
      String advice = "Members would give up on their calls. Use a Redis nearer to them.";
      return new Finding(Verdict.FAIL, "latency", seen, advice);
    }
    if (median.compareTo(SLOW) > 0) {
      String advice =
          "A unit lies idle that long whenever it moves between members. Use a Redis nearer to"
              + " them, and see SLOWLOG for what holds it up.";
      return new Finding(Verdict.WARN, "latency", seen, advice);
    }
    return new Finding(Verdict.OK, "latency", seen, "");
  }

  private String text(String field) {
    return facts.getOrDefault(field, "unknown");
  }

  private long number(String field) {
    return Long.parseLong(facts.getOrDefault(field, "0"));
  }
}
