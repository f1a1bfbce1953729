package io.clusterlimiter.cli;

import java.io.PrintWriter;
import java.time.Duration;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.ParseResult;

/** Notices durations meant as milliseconds, which is what a bare number is in Spring's settings. */
final class BareNumbers {
  private static final int HOUR = 3600;

  private BareNumbers() {}

  /** Refuses only what could not work as seconds, since scripts may mean the rest. */
  static void check(ParseResult parsed, PrintWriter err) {
    for (OptionSpec option : parsed.matchedOptions()) {
      String text = String.join("", option.originalStringValues()).strip();
      if (option.type() != Duration.class || !text.matches("\\d{1,9}")) {
        continue;
      }
      int number = Integer.parseInt(text);
      String advice =
          "%s is %s, and a bare number is seconds. For milliseconds write %sms"
              .formatted(option.longestName(), text, text);
      if (option.longestName().equals("--lease") && number > HOUR) {
        throw new Failure(Exit.USAGE, advice + ". A lease is at most 1h.");
      }
      // Milliseconds come in half seconds, and many seconds come in hours.
      if (number % 500 == 0 && number % HOUR != 0) {
        err.println("cluster-limiter: warning: " + advice + ", or " + text + "s if that is meant.");
      }
    }
    parsed.subcommands().forEach(command -> check(command, err));
  }
}
