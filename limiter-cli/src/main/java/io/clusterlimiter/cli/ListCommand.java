package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "list", description = "List the limiters.")
final class ListCommand implements Callable<Integer> {
  @Option(names = "--json", description = "Print an array of what 'status --json' prints.")
  private boolean json;

  private final Invocation invocation;

  ListCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public Integer call() throws IOException {
    List<LimiterStatus> statuses;
    try (RedisLimiterAdmin admin = invocation.connect()) {
      statuses = admin.names().stream().flatMap(n -> admin.status(n).stream()).toList();
    }
    if (json) {
      Json.print(invocation.out(), statuses);
      return Exit.OK.code;
    }
    Table table = new Table("NAME", "LIMIT", "SOURCE", "IN USE", "WAITING", "MEMBERS", "GRACE");
    for (LimiterStatus status : statuses) {
      table.add(
          status.name(),
          Text.limit(status.limit()),
          Text.limitSource(status),
          status.inUse(),
          status.waiting(),
          status.members().size(),
          status.graceRemaining().isZero() ? "-" : Text.seconds(status.graceRemaining()));
    }
    table.print(invocation.out(), invocation.terminal());
    return Exit.OK.code;
  }
}
