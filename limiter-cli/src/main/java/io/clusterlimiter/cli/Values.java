package io.clusterlimiter.cli;

import io.clusterlimiter.Limiter;
import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.Stack;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.IParameterConsumer;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.TypeConversionException;

/** Reads the values of options and parameters. */
final class Values {
  private static final String NUMBER = "\\d{1,9}(?:\\.\\d{1,9})?";
  private static final Pattern DURATION = Pattern.compile("(" + NUMBER + ") ?(ms|s|m|h|d|)");
  private static final Map<String, Integer> MILLIS =
      Map.of("ms", 1, "", 1000, "s", 1000, "m", 60_000, "h", 3_600_000, "d", 86_400_000);

  private Values() {}

  /** A bare number is seconds, as for flock, sleep and timeout. */
  static Duration duration(String text) {
    Matcher parts = DURATION.matcher(text.strip().toLowerCase(Locale.ROOT));
    Integer unit = parts.matches() ? MILLIS.get(parts.group(2)) : null;
    if (unit == null) {
      throw new TypeConversionException(
          "'" + text + "' is not a duration such as 0, 500ms, 30s, 5m, 2h or 1d");
    }
    return Duration.ofMillis(
        new BigDecimal(parts.group(1)).multiply(BigDecimal.valueOf(unit)).longValue());
  }

  private static int whole(String text, int least, String alternative) {
    long value = text.strip().matches("\\d{1,10}") ? Long.parseLong(text.strip()) : -1;
    if (value < least || value > Integer.MAX_VALUE) {
      throw new TypeConversionException(
          "'%s' is not a whole number from %s to %s%s"
              .formatted(text, least, Integer.MAX_VALUE, alternative));
    }
    return (int) value;
  }

  static final class Positive implements ITypeConverter<Integer> {
    @Override
    public Integer convert(String text) {
      return whole(text, 1, "");
    }
  }

  static final class Limit implements ITypeConverter<Integer> {
    @Override
    public Integer convert(String text) {
      return text.strip().equalsIgnoreCase("unlimited")
          ? Limiter.UNLIMITED
          : whole(text, 0, ", or 'unlimited'");
    }
  }

  /** Takes the next argument as getopt does, even if it looks like an option. */
  static final class AnyText implements IParameterConsumer {
    @Override
    public void consumeParameters(Stack<String> arguments, ArgSpec option, CommandSpec command) {
      if (arguments.isEmpty()) {
        throw new ParameterException(
            command.commandLine(), ((OptionSpec) option).longestName() + " needs a value");
      }
      if (option.getValue() != null) {
        throw new ParameterException(
            command.commandLine(), ((OptionSpec) option).longestName() + " is given twice");
      }
      option.setValue(arguments.pop());
    }
  }

  static final class Rate implements ITypeConverter<Double> {
    @Override
    public Double convert(String text) {
      if (!text.strip().matches(NUMBER)) {
        throw new TypeConversionException("'" + text + "' is not a rate such as 0, 0.5 or 10");
      }
      return Double.valueOf(text);
    }
  }
}
