package io.clusterlimiter.cli;

import java.util.Comparator;
import java.util.List;
import java.util.Locale;

/** Finds the names that a misspelt one may stand for. */
final class NearNames {
  private static final int MOST = 5;

  private NearNames() {}

  /** Returns the names a few edits away, or that contain or are contained in it; nearest first. */
  static List<String> of(String typed, List<String> names) {
    String wanted = fold(typed);
    int allowed = Math.max(2, wanted.length() / 3);
    return names.stream()
        .filter(
            name ->
                fold(name).contains(wanted)
                    || wanted.contains(fold(name))
                    || edits(wanted, fold(name)) <= allowed)
        .sorted(Comparator.comparingInt(name -> edits(wanted, fold(name))))
        .limit(MOST)
        .toList();
  }

  private static String fold(String name) {
    return name.toLowerCase(Locale.ROOT);
  }

  /** The Levenshtein distance. */
  private static int edits(String a, String b) {
    int[] row = new int[b.length() + 1];
    for (int j = 0; j < row.length; j++) {
      row[j] = j;
    }
    for (int i = 1; i <= a.length(); i++) {
      int diagonal = row[0];
      row[0] = i;
      for (int j = 1; j < row.length; j++) {
        int replaced = diagonal + (a.charAt(i - 1) == b.charAt(j - 1) ? 0 : 1);
        diagonal = row[j];
        row[j] = Math.min(replaced, Math.min(row[j], row[j - 1]) + 1);
      }
    }
    return row[b.length()];
  }
}
