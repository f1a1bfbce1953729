package io.clusterlimiter.spring;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Collection;
import java.util.Comparator;
import java.util.Locale;
import java.util.Optional;
import java.util.regex.Pattern;

/** Undoes what editors and typists do to the text of a configuration file. */
final class Spelling {
  /** White space, the no-break kinds included, and invisible marks such as a byte-order mark. */
  private static final String BLANK = "[\\s\\p{Z}\\p{Cf}]+";

  private static final Pattern MARGINS = Pattern.compile("\\A" + BLANK + "|" + BLANK + "\\z");
  private static final int TYPO_DISTANCE = 2;

  private Spelling() {}

  /** Returns the text as it looked in the editor, without its margins. */
  static String clean(String text) {
    return MARGINS.matcher(decode(text)).replaceAll("");
  }

  /**
   * Boot reads a properties file as ISO 8859-1, and editors save UTF-8. Left alone, a name with an
   * accent would be one limiter in a properties file and another in YAML.
   */
  private static String decode(String text) {
    String decoded = new String(text.getBytes(ISO_8859_1), UTF_8);
    boolean wasUtf8 = new String(decoded.getBytes(UTF_8), ISO_8859_1).equals(text);
    return wasUtf8 ? decoded : text;
  }

  /**
   * Returns what all of Boot's spellings of one word share: {@code keyPrefix}, {@code KEY_PREFIX}.
   */
  static String uniform(String word) {
    return word.toLowerCase(Locale.ROOT).replace("-", "").replace("_", "");
  }

  /** Returns the known word that {@code word} is a spelling of. */
  static Optional<String> match(String word, Collection<String> known) {
    return known.stream().filter(each -> uniform(each).equals(uniform(word))).findFirst();
  }

  /** Returns the known word that {@code word} is most likely a slip for. */
  static Optional<String> nearest(String word, Collection<String> known) {
    return known.stream()
        .filter(each -> distance(word, each) <= TYPO_DISTANCE)
        .min(Comparator.comparingInt(each -> distance(word, each)));
  }

  /** Returns the end of an error message: the likely word, or else all of them. */
  static String hint(String word, Collection<String> known) {
    return nearest(word, known)
        .map(each -> "Did you mean " + each + "?")
        .orElse(known.isEmpty() ? "There are none." : "Known: " + String.join(", ", known) + ".");
  }

  /** Levenshtein's distance between the uniform spellings. */
  private static int distance(String first, String second) {
    String a = uniform(first);
    String b = uniform(second);
    int[] row = new int[b.length() + 1];
    for (int j = 0; j < row.length; j++) {
      row[j] = j;
    }
    for (int i = 1; i <= a.length(); i++) {
      int diagonal = row[0];
      row[0] = i;
      for (int j = 1; j < row.length; j++) {
        int replace = diagonal + (a.charAt(i - 1) == b.charAt(j - 1) ? 0 : 1);
        diagonal = row[j];
        row[j] = Math.min(replace, Math.min(row[j], row[j - 1]) + 1);
      }
    }
    return row[b.length()];
  }
}
