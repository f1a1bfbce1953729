package io.clusterlimiter.cli;

import java.io.PrintWriter;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;

/** Shows frames: each over the last on a terminal, and one after another anywhere else. */
final class Screen implements AutoCloseable {
  // The alternate screen, with no cursor and no wrapping of long lines; and back.
  private static final String ENTER = "\033[?1049h\033[?25l\033[?7l";
  private static final String LEAVE = "\033[?7h\033[?25h\033[?1049l";
  private static final String HOME = "\033[H";
  private static final String CLEAR_LINE = "\033[K";
  private static final String CLEAR_BELOW = "\033[J";

  private final PrintWriter out;
  private final Terminal terminal;
  private final AtomicBoolean entered = new AtomicBoolean();

  Screen(PrintWriter out, Terminal terminal) {
    this.out = out;
    this.terminal = terminal;
    if (terminal.screen()) {
      Runtime.getRuntime().addShutdownHook(new Thread(this::close));
      entered.set(true);
      out.print(ENTER);
    }
  }

  void show(List<String> lines) {
    if (!terminal.screen()) {
      lines.forEach(out::println);
      out.println();
      return;
    }
    int rows = terminal.rows();
    int shown = lines.size() < rows ? lines.size() : rows - 1;
    StringBuilder frame = new StringBuilder(HOME);
    lines.subList(0, shown).forEach(line -> frame.append(CLEAR_LINE).append(line).append("\r\n"));
    frame.append(CLEAR_BELOW);
    if (shown < lines.size()) {
      frame.append("... and ").append(lines.size() - shown).append(" more lines");
    }
    if (entered.get()) {
      out.print(frame);
      out.flush();
    }
  }

  @Override
  public void close() {
    if (entered.getAndSet(false)) {
      out.print(LEAVE);
      out.flush();
    }
  }
}
