package io.clusterlimiter.cli;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;

/** How values read on a screen. */
final class Text {
  private Text() {}

  /**
   * Spells out what a terminal would obey or hide: control characters, line breaks and marks of
   * writing direction. Anyone who can write to Redis chooses the names and labels.
   */
  static String escape(String text) {
    StringBuilder safe = new StringBuilder();
    text.codePoints()
        .forEach(
            c -> {
              switch (Character.getType(c)) {
                case Character.CONTROL,
                    Character.FORMAT,
                    Character.LINE_SEPARATOR,
                    Character.PARAGRAPH_SEPARATOR,
                    Character.SURROGATE ->
                    safe.append(spell(c));
                default -> safe.appendCodePoint(c);
              }
            });
    return safe.toString();
  }

  private static String spell(int c) {
    return Character.isISOControl(c) ? "\\x%02x".formatted(c) : "\\u{%x}".formatted(c);
  }

  /**
   * Quotes a key in printable ASCII, since beyond that many characters look alike or like nothing.
   * One that has other visible characters follows in brackets, as it reads.
   */
  static String key(String key) {
    StringBuilder exact = new StringBuilder("\"");
    for (int c : key.codePoints().toArray()) {
      if (c == '"' || c == '\\') {
        exact.append('\\');
      }
      exact.append(isPrintableAscii(c) ? Character.toString(c) : spell(c));
    }
    exact.append('"');
    String readable = escape(key);
    return readable.chars().allMatch(Text::isPrintableAscii)
        ? exact.toString()
        : exact + " (" + readable + ")";
  }

  private static boolean isPrintableAscii(int c) {
    return c >= ' ' && c <= '~';
  }

  static String limit(int limit) {
    return limit == Limiter.UNLIMITED ? "unlimited" : Integer.toString(limit);
  }

  static String limitSource(LimiterStatus status) {
    return limitSource(status.isOverridden());
  }

  static String limitSource(boolean overridden) {
    return overridden ? "override" : "configured";
  }

  static String seconds(Duration duration) {
    return String.format(Locale.ROOT, "%.1f s", duration.toMillis() / 1000.0);
  }

  /** Returns whether any member has a connection out, so that a column for it says something. */
  static boolean hasBorrows(LimiterStatus status) {
    return status.members().stream().anyMatch(member -> !member.oldestBorrow().isZero());
  }

  static String oldestBorrow(LimiterStatus.Member member) {
    return member.oldestBorrow().isZero() ? "-" : seconds(member.oldestBorrow());
  }

  static String rate(double perSecond) {
    return number(perSecond) + " a second";
  }

  static String number(double value) {
    return BigDecimal.valueOf(value).stripTrailingZeros().toPlainString();
  }

  static String member(LimiterStatus.Member member) {
    return escape(member.service() + " (" + member.host() + ", pid " + member.pid() + ")");
  }

  /** Returns one line that says what a change did, and what follows from it. */
  static String change(LimiterStatus before, LimiterStatus after) {
    String line =
        "%s: limit %s -> %s (%s), in use %s"
            .formatted(
                escape(after.name()),
                limit(before.limit()),
                limit(after.limit()),
                limitSource(after),
                after.inUse());
    if (after.inUse() <= after.limit()) {
      return line;
    }
    return after.drainRate() > 0
        ? line + "; holders are revoked at " + rate(after.drainRate()) + " until the rest fit"
        : line + "; holders keep their permits";
  }
}
