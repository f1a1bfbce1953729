package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(name = "clear-limit", description = "Go back to the limit that members configure.")
final class ClearLimitCommand implements Runnable {
  @Parameters(paramLabel = "NAME", description = "The limiter.")
  private String name = "";

  private final Invocation invocation;

  ClearLimitCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public void run() {
    try (RedisLimiterAdmin admin = invocation.connect()) {
      LimiterStatus before = invocation.find(admin, name);
      admin.clearLimit(name);
      invocation.out().println(Text.change(before, invocation.find(admin, name)));
    }
  }
}
