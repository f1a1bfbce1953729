package io.clusterlimiter.spring;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import org.springframework.boot.convert.DurationStyle;
import org.springframework.core.convert.ConversionException;
import org.springframework.core.convert.support.DefaultConversionService;

/** One setting's value, and its name for errors. A blank value counts as not set. */
final class Setting {
  /** Anything else may be a URL on the wrong line, so errors do not repeat it. */
  private static final Pattern SAFE_TO_SHOW = Pattern.compile("[^:@/=\\p{Cntrl}]{1,40}");

  private static final System.Logger LOG = System.getLogger(Setting.class.getName());
  private static final Duration SHORT_WAIT = Duration.ofMillis(100);

  /** The annotations of a prototype bean are read each time that it is made. */
  private static final Set<String> WARNED = ConcurrentHashMap.newKeySet();

  private final String label;
  private final String text;

  /** Creates a setting whose {@code label} is its name and, where known, its file and line. */
  Setting(String label, String value) {
    this.label = label;
    this.text = unquote(Spelling.clean(value));
  }

  /** Quotes mean nothing in a properties file, but people bring them along from YAML and shells. */
  private static String unquote(String text) {
    boolean quoted = text.matches("\"[^\"]*\"|'[^']*'");
    return quoted ? Spelling.clean(text.substring(1, text.length() - 1)) : text;
  }

  boolean isSet() {
    return !text.isEmpty();
  }

  String textOr(String fallback) {
    return isSet() ? text : fallback;
  }

  @Nullable String text() {
    return isSet() ? text : null;
  }

  List<String> list() {
    return Arrays.stream(text.split(","))
        .map(item -> unquote(Spelling.clean(item)))
        .filter(s -> !s.isEmpty())
        .toList();
  }

  @Nullable Integer integer() {
    try {
      return isSet() ? Integer.valueOf(text) : null;
    } catch (NumberFormatException e) {
      throw mustBe("a whole number in plain digits, at most " + Integer.MAX_VALUE);
    }
  }

  @Nullable Integer atLeast(int least) {
    Integer value = integer();
    if (value != null && value < least) {
      throw mustBe("at least " + least);
    }
    return value;
  }

  boolean flagOr(boolean fallback) {
    try {
      return isSet()
          ? Boolean.TRUE.equals(
              DefaultConversionService.getSharedInstance().convert(text, Boolean.class))
          : fallback;
    } catch (ConversionException e) {
      throw mustBe("true or false");
    }
  }

  /** Warns of a bare number so small that it was probably meant as seconds. */
  @Nullable Duration duration() {
    doubtAboutUnit(SHORT_WAIT)
        .filter(WARNED::add)
        .ifPresent(doubt -> LOG.log(Level.WARNING, doubt));
    return parseDuration();
  }

  /** Refuses a bare number that as milliseconds is too small to be of any use. */
  @Nullable Duration duration(Duration leastUseful) {
    if (isBareNumberBelow(leastUseful)) {
      throw error(unitAdvice() + ".");
    }
    return parseDuration();
  }

  Optional<String> doubtAboutUnit(Duration leastUsual) {
    return isBareNumberBelow(leastUsual)
        ? Optional.of(label + " " + unitAdvice() + ", or " + text + "ms if that is meant.")
        : Optional.empty();
  }

  private boolean isBareNumberBelow(Duration bound) {
    return text.matches("\\+?0*[1-9]\\d{0,8}") && Integer.parseInt(text) < bound.toMillis();
  }

  private String unitAdvice() {
    return "is " + text + ", and a bare number is milliseconds. For seconds write " + text + "s";
  }

  private @Nullable Duration parseDuration() {
    try {
      return isSet()
          ? DurationStyle.detectAndParse(text.replaceFirst("(?<=\\d)\\h+(?=[a-zA-Z]+$)", ""))
          : null;
    } catch (IllegalArgumentException e) {
      throw mustBe("a duration such as 10s, 500ms or PT10S");
    }
  }

  /** Runs a builder's own check of the value, and adds this setting's name to its complaint. */
  @CanIgnoreReturnValue
  <T> T check(Supplier<T> use) {
    try {
      return use.get();
    } catch (InvalidSettingException e) {
      throw e;
    } catch (IllegalArgumentException e) {
      throw error("is invalid: " + e.getMessage());
    }
  }

  /** Passes a value that is set to a builder's setter, as {@link #check} does. */
  <T> void pass(@Nullable T value, Function<T, ?> setter) {
    if (value != null) {
      check(() -> setter.apply(value));
    }
  }

  InvalidSettingException mustBe(String allowed) {
    boolean show = SAFE_TO_SHOW.matcher(text).matches();
    return error("must be " + allowed + (show ? ", but is '" + text + "'" : ""));
  }

  InvalidSettingException error(String complaint) {
    return new InvalidSettingException(label + " " + complaint);
  }
}
