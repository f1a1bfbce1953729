package io.clusterlimiter.cli;

import io.clusterlimiter.cli.Checkup.Finding;
import io.clusterlimiter.cli.Checkup.Verdict;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * What docs/reference/hosted-redis.md says of a service, in short. The first that matches is taken.
 * Memorystore is absent, since no host name or field of INFO is known to mark it.
 */
enum HostedService {
  ELASTICACHE_SERVERLESS(
      "Amazon ElastiCache Serverless",
      "serverless\\.[^.]+\\.cache\\.amazonaws\\.com",
      "It needs rediss://. Users reported in 2024 that scripts may not call TIME there; if so, it"
          + " cannot be used."),
  ELASTICACHE(
      "Amazon ElastiCache",
      "cache\\.amazonaws\\.com",
      "Use the primary endpoint, which follows a failover. That usually takes a few seconds; set"
          + " the lease to twice as long."),
  MEMORYDB(
      "Amazon MemoryDB",
      "memorydb\\.[^.]+\\.amazonaws\\.com",
      "A failover loses no acknowledged write, so waitForReplicas is not needed for that."),
  AZURE_CACHE(
      "Azure Cache for Redis",
      "redis\\.cache\\.windows\\.net",
      "Its Basic, Standard and Premium tiers run Redis 6.0, and limiters need 6.2 or later."),
  AZURE_MANAGED(
      "Azure Managed Redis",
      "redis\\.azure\\.net",
      "An unplanned failover takes 10 to 15 s, so holders need a lease of 30 s to outlast it."
          + " Expect INFO to be refused."),
  REDIS_CLOUD(
      "Redis Cloud",
      "redis-cloud\\.com|cloud\\.redislabs\\.com|db\\.redis\\.io",
      "Scripts may not call INFO, which limiters can do without. Do not use an Active-Active"
          + " database: several primaries break the cap.");

  private final String title;
  private final Pattern host;
  private final String advice;

  HostedService(String title, String domain, String advice) {
    this.title = title;
    this.host = Pattern.compile(".+\\.(" + domain + ")\\.?");
    this.advice = advice;
  }

  /** Goes by the URL's first host, and looks nothing up. */
  static Optional<HostedService> byUrl(String url) {
    String afterLogin = url.strip().replaceFirst("^(.*@|[^:]*://)", "");
    String name = afterLogin.split("[:/,?#]", 2)[0].toLowerCase(Locale.ROOT);
    return Stream.of(values()).filter(service -> service.host.matcher(name).matches()).findFirst();
  }

  /** For a service behind a name of the user's own. Amazon's give their title as the system. */
  static Optional<HostedService> byInfo(Map<String, String> facts) {
    return Stream.of(values()).filter(service -> service.title.equals(facts.get("os"))).findFirst();
  }

  Finding note() {
    String seen = title + "; this advice was read, and has not been tested there";
    return new Finding(Verdict.NOTE, "service", seen, advice);
  }
}
