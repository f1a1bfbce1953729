package io.clusterlimiter.cli;

import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.cli.Terminal.Style;
import io.clusterlimiter.redis.RedisLimiterAdmin;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "status", description = "Show a limiter's limit and who holds what.")
final class StatusCommand implements Callable<Integer> {
  @Parameters(paramLabel = "NAME", description = "The limiter.")
  private String name = "";

  @Option(names = "--json", description = "Print one JSON object.")
  private boolean json;

  private final Invocation invocation;

  StatusCommand(Invocation invocation) {
    this.invocation = invocation;
  }

  @Override
  public Integer call() throws IOException {
    LimiterStatus status;
    try (RedisLimiterAdmin admin = invocation.connect()) {
      status = invocation.find(admin, name);
    }
    if (json) {
      Json.print(invocation.out(), status);
    } else {
      print(status, invocation.out(), invocation.terminal());
    }
    return Exit.OK.code;
  }

  private static void print(LimiterStatus status, PrintWriter out, Terminal terminal) {
    String source =
        status.isOverridden()
            ? "an override; clear-limit removes it"
            : "the smallest that a member is configured with";
    String grace =
        status.graceRemaining().isZero()
            ? "none"
            : terminal.paint(Style.YELLOW, Text.seconds(status.graceRemaining()))
                + " left; Redis is new or lost its state, and holds units back until then";
    out.println("name     " + terminal.paint(Style.BOLD, Text.escape(status.name())));
    out.println("limit    " + Text.limit(status.limit()) + " (" + source + ")");
    status.perKeyLimit().ifPresent(limit -> out.println("per key  " + Text.limit(limit)));
    out.println("in use   " + status.inUse());
    out.println("waiting  " + status.waiting());
    out.println("drain    " + (status.drainRate() > 0 ? Text.rate(status.drainRate()) : "off"));
    out.println("grace    " + grace);
    out.println();

    boolean borrows = Text.hasBorrows(status);
    String last = borrows ? "OLDEST BORROW" : "";
    Table table =
        new Table("SERVICE", "HOST", "PID", "UNITS", "WAITING", "CONFIGURED", "LEASE", last);
    for (LimiterStatus.Member member : status.members()) {
      table.add(
          member.service(),
          member.host(),
          member.pid(),
          member.units(),
          member.waiting(),
          Text.limit(member.configuredLimit()),
          Text.seconds(member.leaseRemaining()),
          borrows ? Text.oldestBorrow(member) : "");
    }
    table.print(out, terminal);
    for (List<String> lines : Division.tables(status, terminal)) {
      out.println();
      lines.forEach(out::println);
    }
  }
}
