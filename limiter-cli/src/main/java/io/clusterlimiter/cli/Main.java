package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NoSuchElementException;
import java.util.Objects;
import java.util.logging.LogManager;
import picocli.CommandLine;
import picocli.CommandLine.ExecutionException;
import picocli.CommandLine.Help.Ansi;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.ParseResult;
import picocli.CommandLine.UnmatchedArgumentException;

/** The entry point of the {@code cluster-limiter} command. */
public final class Main {
  private Main() {}

  /** Runs one command and exits with its code. */
  public static void main(String[] args) {
    // The libraries' logs would mix with the output of the command that `run` wraps.
    LogManager.getLogManager().reset();
    Invocation invocation =
        new Invocation(
            RawArguments.restore(args),
            System.getenv(),
            new PrintWriter(System.out, true, UTF_8),
            Terminal::detect);
    System.exit(execute(invocation, new PrintWriter(System.err, true, UTF_8)));
  }

  static int execute(Invocation invocation, PrintWriter err) {
    CommandLine parser = parser(invocation).setErr(err);
    Failure failure;
    try {
      String[] arguments = invocation.arguments().toArray(String[]::new);
      ParseResult parsed = parser.parseArgs(arguments);
      BareNumbers.check(parsed, err);
      return new CommandLine.RunLast().execute(parsed);
    } catch (ExecutionException e) {
      failure = explain(Objects.requireNonNullElse(e.getCause(), e));
    } catch (RuntimeException e) {
      failure = explain(e);
    } finally {
      invocation.out().flush();
    }
    String message = hidePasswords(String.valueOf(failure.getMessage()), invocation.arguments());
    err.println("cluster-limiter: " + Text.escape(message));
    return failure.exit.code;
  }

  private static CommandLine parser(Invocation invocation) {
    CommandLine parser =
        new CommandLine(invocation)
            .addSubcommand(new ListCommand(invocation))
            .addSubcommand(new StatusCommand(invocation))
            .addSubcommand(new TopCommand(invocation))
            .addSubcommand(new SetLimitCommand(invocation))
            .addSubcommand(new ClearLimitCommand(invocation))
            .addSubcommand(new RunCommand(invocation))
            .addSubcommand(new DoctorCommand(invocation))
            .registerConverter(Duration.class, Values::duration)
            // Names and a wrapped command's arguments are data: "@file" and quotes mean nothing.
            .setExpandAtFiles(false)
            .setTrimQuotes(false)
            .setColorScheme(CommandLine.Help.defaultColorScheme(Ansi.OFF))
            .setOut(invocation.out());
    Map<String, String> codes = new LinkedHashMap<>();
    for (Exit exit : Exit.values()) {
      codes.put(Integer.toString(exit.code), exit.meaning);
    }
    parser.getCommandSpec().usageMessage().exitCodeListHeading("Exit codes:%n").exitCodeList(codes);
    String version = "cluster-limiter " + Main.class.getPackage().getImplementationVersion();
    parser.getCommandSpec().version(version);
    return parser;
  }

  private static Failure explain(Throwable thrown) {
    String message = String.valueOf(thrown.getMessage());
    if (thrown instanceof Failure failure) {
      return failure;
    } else if (thrown instanceof ParameterException e) {
      return new Failure(Exit.USAGE, message + advice(e));
    } else if (thrown instanceof IllegalArgumentException) {
      return new Failure(Exit.USAGE, message);
    } else if (thrown instanceof NoSuchElementException) {
      return new Failure(Exit.UNKNOWN_LIMITER, message);
    } else if (thrown instanceof LimiterUnavailableException) {
      return new Failure(Exit.UNREACHABLE, message);
    } else if (thrown instanceof LimiterConfigurationException) {
      return new Failure(Exit.REFUSED, message);
    }
    return new Failure(Exit.INTERNAL, thrown.toString());
  }

  private static String advice(ParameterException e) {
    if (e instanceof UnmatchedArgumentException unmatched
        && !unmatched.getSuggestions().isEmpty()) {
      return "; did you mean " + String.join(" or ", unmatched.getSuggestions()) + "?";
    }
    return "; see '" + e.getCommandLine().getCommandSpec().qualifiedName() + " --help'";
  }

  /** An error may quote an argument, and a URL in the wrong place is an argument like any other. */
  private static String hidePasswords(String message, List<String> arguments) {
    for (String argument : arguments) {
      int scheme = argument.indexOf("://");
      int start = scheme >= 0 ? scheme + 3 : argument.indexOf(':') + 1;
      int end = argument.lastIndexOf('@');
      if (start > 0 && start < end) {
        message = message.replace(argument.substring(start, end + 1), "***@");
      }
    }
    return message;
  }
}
