package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "set-limit", description = "Override the limit for every member.")
final class SetLimitCommand implements Runnable {
  @Parameters(index = "0", paramLabel = "NAME", description = "The limiter.")
  private String name = "";

  @Parameters(
      index = "1",
      paramLabel = "N",
      converter = Values.Limit.class,
      description = "The new limit, 0 to pause, or 'unlimited'.")
  private int limit;

  @Option(
      names = "--drain-rate",
      paramLabel = "R",
      converter = Values.Rate.class,
      description =
          "Revoke R holders a second while more is in use than the limit; 0 revokes nobody."
              + " Default: the rate stays as it is.")
  private @Nullable Double drainRate;

  @Option(
      names = "--key",
      paramLabel = "K",
      parameterConsumer = Values.AnyText.class,
      description = "Set the limit of this key, and not of the whole.")
  private @Nullable String key;

  private final Invocation invocation;

  SetLimitCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public void run() {
    if (key == null) {
      setWhole();
    } else if (drainRate == null) {
      new KeyLimitChange(invocation, name, key).set(limit);
    } else {
      throw new Failure(
          Exit.USAGE, "--drain-rate does not go with --key: nobody is revoked for a key's limit");
    }
  }

  private void setWhole() {
    try (RedisLimiterAdmin admin = invocation.connect()) {
      LimiterStatus before = invocation.find(admin, name);
      // Between the two changes the slower rate applies, so that nobody is revoked by accident.
      if (drainRate != null && drainRate < before.drainRate()) {
        admin.setDrainRate(name, drainRate);
      }
      admin.setLimit(name, limit);
      if (drainRate != null && drainRate >= before.drainRate()) {
        admin.setDrainRate(name, drainRate);
      }
      invocation.out().println(Text.change(before, invocation.find(admin, name)));
    }
  }
}
