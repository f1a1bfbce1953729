package io.clusterlimiter.cli;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.File;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * What standard output can show.
 *
 * @param screen whether it is a terminal whose cursor can be moved
 * @param unicode whether it can draw block characters
 */
record Terminal(boolean screen, boolean colour, boolean unicode) {
  static final Terminal PLAIN = new Terminal(false, false, false);

  private static final int USUAL_ROWS = 24;

  enum Style {
    BOLD(1),
    RED(31),
    GREEN(32),
    YELLOW(33),
    CYAN(36);

    private final int code;

    Style(int code) {
      this.code = code;
    }
  }

  static Terminal detect() {
    if (!isOutputATerminal() || "dumb".equals(System.getenv("TERM"))) {
      return PLAIN;
    }
    return new Terminal(
        true,
        System.getenv().getOrDefault("NO_COLOR", "").isEmpty(),
        "UTF-8".equals(System.getProperty("native.encoding")));
  }

  /** {@code System.console()} also asks about the input, and on some JDKs is never null. */
  private static boolean isOutputATerminal() {
    try {
      ProcessBuilder test = new ProcessBuilder("/bin/sh", "-c", "test -t 1");
      return test.redirectOutput(Redirect.INHERIT).start().onExit().join().exitValue() == 0;
    } catch (IOException noShell) {
      return false;
    }
  }

  String paint(Style style, String text) {
    return colour ? "\033[" + style.code + "m" + text + "\033[0m" : text;
  }

  /** Returns the window's height now. */
  int rows() {
    try {
      Process stty = new ProcessBuilder("stty", "size").redirectInput(new File("/dev/tty")).start();
      String size = new String(stty.getInputStream().readAllBytes(), US_ASCII);
      Matcher rows = Pattern.compile("[1-9]\\d{0,4}").matcher(size);
      return rows.lookingAt() ? Integer.parseInt(rows.group()) : USUAL_ROWS;
    } catch (IOException noStty) {
      return USUAL_ROWS;
    }
  }
}
