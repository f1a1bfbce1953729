package io.clusterlimiter.spring;

import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Which setting a property or an environment variable names.
 *
 * @param limiter the limiter's key in lower case, or empty for a setting of the whole application
 * @param setting one of {@link #GENERAL} or {@link #PER_LIMITER}
 * @param index the place in a list, or {@link #WHOLE}
 */
record SettingKey(String limiter, String setting, int index) {
  static final int WHOLE = -1;
  static final String ROOT = "cluster-limiter";
  static final String LIMITERS = "limiters";
  static final String ENABLED = "enabled";
  static final List<String> GENERAL = List.of("url", "key-prefix", "service", "local", ENABLED);
  static final List<String> PER_LIMITER =
      Arrays.stream(LimiterProperties.class.getRecordComponents())
          .map(component -> component.getName().replaceAll("[A-Z]", "-$0").toLowerCase(Locale.ROOT))
          .toList();

  private static final List<String> UNDER_ROOT =
      Stream.concat(GENERAL.stream(), Stream.of(LIMITERS)).toList();
  static final Pattern VARIABLE = Pattern.compile("(?i)CLUSTER_?LIMITER_(.+)");

  private static final String LIST = "data-source";
  private static final String INDEX = "\\d{1,9}";
  private static final Pattern ITEM = Pattern.compile("(?i)(.+_DATA_?SOURCE)_(" + INDEX + ")_?");

  SettingKey(String limiter, String setting) {
    this(limiter, setting, WHOLE);
  }

  /**
   * Reads a property's name, in any of Boot's spellings.
   *
   * @return empty if the property is somebody else's
   * @throws IllegalArgumentException if it was meant for us and names no setting
   */
  static Optional<SettingKey> ofProperty(String property) {
    if (property.indexOf(0) >= 0 && property.replace("\0", "").contains(ROOT)) {
      throw new IllegalArgumentException("is in a file saved as UTF-16. Save it as UTF-8.");
    }
    List<String> words =
        Arrays.stream(Spelling.clean(property).replace("]", "").split("\\.?\\[|\\."))
            .map(Spelling::clean)
            .toList();
    // After a byte-order mark, Boot takes a comment on the first line for a property.
    if (words.size() < 2 || words.get(0).startsWith("#") || words.get(0).startsWith("!")) {
      return Optional.empty();
    }
    if (!is(words.get(0), ROOT)) {
      refuseMisspeltRoot(words);
      return Optional.empty();
    }
    if (is(words.get(1), LIMITERS)) {
      return Optional.of(ofLimiter(words.subList(2, words.size())));
    }
    String rest = String.join(".", words.subList(1, words.size()));
    if (Spelling.match(words.get(words.size() - 1), PER_LIMITER).isPresent()) {
      throw unknown("A limiter's settings go under " + ROOT + ".limiters.<key>.");
    }
    return Optional.of(
        new SettingKey(
            "",
            Spelling.match(rest, GENERAL)
                .orElseThrow(() -> unknown(Spelling.hint(words.get(1), UNDER_ROOT)))));
  }

  /** A slip in the first word would otherwise leave a pool outside its budget without a sign. */
  private static void refuseMisspeltRoot(List<String> words) {
    for (int i = 1; i < Math.min(3, words.size()); i++) {
      // An application may well have a switch of its own under a name like ours.
      if (Spelling.match(words.get(i), UNDER_ROOT).isPresent()
          && !is(words.get(i), ENABLED)
          && resemblesRoot(String.join("", words.subList(0, i)))) {
        throw unknown("Did you mean to begin it with " + ROOT + "?");
      }
    }
  }

  static boolean resemblesRoot(String word) {
    return Spelling.nearest(word.replaceFirst("(?i)^spring", ""), List.of(ROOT)).isPresent();
  }

  private static SettingKey ofLimiter(List<String> words) {
    if (words.size() == 3 && words.get(2).matches(INDEX)) {
      return ofLimiter(words.subList(0, 2)).at(words.get(2));
    }
    if (words.size() != 2 || !words.get(0).matches("[A-Za-z][A-Za-z0-9_-]*")) {
      throw unknown(
          "Write "
              + ROOT
              + ".limiters.<key>.<setting>=<one value>, such as limiters.orders-db.limit=200. A key"
              + " is a letter and then letters, digits, - or _; the setting name takes any text.");
    }
    return new SettingKey(
        words.get(0).toLowerCase(Locale.ROOT),
        Spelling.match(words.get(1), PER_LIMITER)
            .orElseThrow(() -> unknown(Spelling.hint(words.get(1), PER_LIMITER))));
  }

  private SettingKey at(String place) {
    if (!setting.equals(LIST)) {
      throw unknown("Of all settings only " + LIST + " takes a list.");
    }
    return new SettingKey(limiter, setting, Integer.parseInt(place));
  }

  /** Reads an environment variable's name, with the outcomes of {@link #ofProperty}. */
  static Optional<SettingKey> ofVariable(String variable) {
    Matcher ours = VARIABLE.matcher(variable);
    if (!ours.matches()) {
      return ofProperty(variable);
    }
    List<String> words = List.of(ours.group(1).toLowerCase(Locale.ROOT).split("_", -1));
    if (Spelling.nearest(words.get(0), List.of(LIMITERS)).isEmpty()) {
      // Kubernetes makes variables of every service's name, so only a near miss is an error.
      return Spelling.nearest(ours.group(1), GENERAL)
          .filter(near -> !near.equals(ENABLED) || is(ours.group(1), ENABLED))
          .flatMap(near -> ofProperty(ROOT + "." + ours.group(1)));
    }
    if (!is(words.get(0), LIMITERS) || words.size() < 3) {
      throw unknown("Write CLUSTER_LIMITER_LIMITERS_<KEY>_<SETTING>.");
    }
    Matcher item = ITEM.matcher(variable);
    if (item.matches()) {
      return ofVariable(item.group(1)).map(key -> key.at(item.group(2)));
    }
    // An underscore may part words or levels. The setting is the longest known ending.
    int split = 2;
    while (split < words.size() - 1
        && Spelling.match(join(words, split, words.size()), PER_LIMITER).isEmpty()) {
      split++;
    }
    return Optional.of(ofLimiter(List.of(join(words, 1, split), join(words, split, words.size()))));
  }

  private static String join(List<String> words, int from, int to) {
    return String.join("-", words.subList(from, to));
  }

  private static boolean is(String word, String known) {
    return Spelling.uniform(word).equals(Spelling.uniform(known));
  }

  private static IllegalArgumentException unknown(String hint) {
    return new IllegalArgumentException("is not a setting. " + hint);
  }

  /** Returns the key that all spellings of this one share, and all items of a list. */
  SettingKey uniform() {
    return new SettingKey(Spelling.uniform(limiter), setting);
  }

  @Override
  public String toString() {
    return ROOT + (limiter.isEmpty() ? "" : "." + LIMITERS + "." + limiter) + "." + setting;
  }
}
