package io.clusterlimiter.local.internal;

import java.util.Objects;

/** Argument checks whose errors name the setting, the value and what is allowed. */
public final class Checks {
  private static final int MAX_LABEL_LENGTH = 200;

  private static final int MAX_KEY_LENGTH = 256;

  private Checks() {}

  public static String key(String key) {
    Objects.requireNonNull(key, "key is null; it must be a string of at most 256 characters");
    int length = key.length() <= MAX_KEY_LENGTH ? 0 : key.codePointCount(0, key.length());
    if (length > MAX_KEY_LENGTH) {
      throw new IllegalArgumentException(
          String.format(
              "key \"%s\" is too long, at %s characters; it must be at most %s",
              printable(key), length, MAX_KEY_LENGTH));
    }
    return key;
  }

  public static int atLeast(int least, String setting, int value) {
    if (value < least) {
      throw new IllegalArgumentException(
          setting + " is " + value + "; it must be at least " + least);
    }
    return value;
  }

  public static double drainRate(double perSecond) {
    if (!Double.isFinite(perSecond) || perSecond < 0) {
      throw new IllegalArgumentException(
          "drain rate is " + perSecond + "; it must be a finite number, at least 0 (no draining)");
    }
    return perSecond;
  }

  /** Checks text that will be stored, logged and shown. */
  public static String label(String setting, String value) {
    Objects.requireNonNull(value, setting);
    int length = value.codePointCount(0, value.length());
    String fault;
    if (value.isBlank()) {
      fault = value.isEmpty() ? "is empty" : "is blank";
    } else if (length > MAX_LABEL_LENGTH) {
      fault = "is too long, at " + length + " characters";
    } else if (value.codePoints().anyMatch(Character::isISOControl)) {
      fault = "holds a control character";
    } else if (value.codePoints().anyMatch(Checks::isLoneSurrogate)) {
      // UTF-8 would turn it into '?', and two names into one.
      fault = "holds half of a surrogate pair";
    } else {
      return value;
    }
    throw new IllegalArgumentException(
        String.format(
            "%s \"%s\" %s; it must be 1 to %s characters of text without control characters",
            setting, printable(value), fault, MAX_LABEL_LENGTH));
  }

  /** Returns the start of {@code text}, escaped so that it cannot upset a log or a terminal. */
  static String printable(String text) {
    StringBuilder shown = new StringBuilder();
    for (int c : text.codePoints().limit(MAX_LABEL_LENGTH).toArray()) {
      if (Character.isISOControl(c) || isLoneSurrogate(c) || steersText(c)) {
        shown.append(String.format("\\u%04x", c));
      } else {
        shown.appendCodePoint(c);
      }
    }
    return text.codePointCount(0, text.length()) > MAX_LABEL_LENGTH
        ? shown + "..."
        : shown.toString();
  }

  /** Such as one that turns the rest of a line from right to left. */
  private static boolean steersText(int codePoint) {
    int type = Character.getType(codePoint);
    return Character.isBmpCodePoint(codePoint)
        && (type == Character.FORMAT
            || type == Character.LINE_SEPARATOR
            || type == Character.PARAGRAPH_SEPARATOR);
  }

  private static boolean isLoneSurrogate(int codePoint) {
    return Character.getType(codePoint) == Character.SURROGATE;
  }
}
