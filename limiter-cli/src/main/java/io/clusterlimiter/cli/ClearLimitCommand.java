package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "clear-limit", description = "Go back to the limit that members configure.")
final class ClearLimitCommand implements Runnable {
  @Parameters(paramLabel = "NAME", description = "The limiter.")
  private String name = "";

  @Option(
      names = "--key",
      paramLabel = "K",
      parameterConsumer = Values.AnyText.class,
      description = "Clear the limit of this key, and not of the whole.")
  private @Nullable String key;

  private final Invocation invocation;

  ClearLimitCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public void run() {
    if (key != null) {
      new KeyLimitChange(invocation, name, key).clear();
      return;
    }
    try (RedisLimiterAdmin admin = invocation.connect()) {
      LimiterStatus before = invocation.find(admin, name);
      admin.clearLimit(name);
      invocation.out().println(Text.change(before, invocation.find(admin, name)));
    }
  }
}
