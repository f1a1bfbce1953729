package io.clusterlimiter.redis.internal.lease;

import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;

/**
 * Turns any key into one word of ASCII that needs no escaping in JSON, and back. The word is {@code
 * =} and the key, with {@code %} and four hex digits for each {@code char} that is not plain.
 */
public final class KeyWords {
  private static final String PLAIN_SIGNS = "-_.:@";
  private static final int DIGITS = 4;

  private KeyWords() {}

  public static String encode(String key) {
    StringBuilder word = new StringBuilder(key.length() + 1).append('=');
    for (int i = 0; i < key.length(); i++) {
      char c = key.charAt(i);
      if (c < 128 && (Character.isLetterOrDigit(c) || PLAIN_SIGNS.indexOf(c) >= 0)) {
        word.append(c);
      } else {
        word.append('%').append(HexFormat.of().toHexDigits(c));
      }
    }
    return word.toString();
  }

  /** Returns the keys that a push asks to hear of, or none if it is some other message. */
  public static List<String> askedBy(String push) {
    return push.startsWith("? ")
        ? Arrays.stream(push.split(" ", -1)).skip(1).map(KeyWords::decode).toList()
        : List.of();
  }

  public static String decode(String word) {
    StringBuilder key = new StringBuilder(word.length());
    int i = 1;
    while (i < word.length()) {
      char c = word.charAt(i++);
      key.append(c == '%' ? (char) HexFormat.fromHexDigits(word, i, i + DIGITS) : c);
      i += c == '%' ? DIGITS : 0;
    }
    return key.toString();
  }
}
