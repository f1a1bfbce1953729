package io.clusterlimiter.cli;

import static java.util.stream.Collectors.groupingBy;

import io.clusterlimiter.cli.ProcessTable.Entry;
import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import java.util.stream.Stream;

/**
 * A command and every process that it starts.
 *
 * <p>Where it can, the command gets a session of its own, which its orphans stay in and which can
 * be signalled in one step. At a terminal it stays in ours, since a new session would lose password
 * prompts and job control. Either way a process once seen as a descendant stays part of the tree.
 */
final class ProcessTree {
  /** Undoes {@link RawArguments#toShellWord}, and becomes the command. */
  private static final String EXEC = "eval \"exec $(printf '%b ' \"$@\")\"";

  private final Process command;
  private final Watchdog watchdog;
  private final boolean atTerminal;
  private final boolean ownSession;
  private Map<Long, Entry> members = Map.of();

  /** Starts the command on this JVM's standard streams. */
  ProcessTree(List<String> arguments) throws IOException {
    List<String> setsid = findSetsid();
    atTerminal = hasTerminal();
    ownSession = !atTerminal && !setsid.isEmpty();
    watchdog = new Watchdog(setsid);

    List<String> words = new ArrayList<>(ownSession ? setsid : List.of());
    words.addAll(List.of("/bin/sh", "-c", EXEC, "cluster-limiter"));
    arguments.forEach(argument -> words.add(RawArguments.toShellWord(argument)));
    ProcessBuilder builder = new ProcessBuilder(words).inheritIO();
    builder.environment().remove(Signals.FREES_USR2);
    command = builder.start();
    watchdog.watch((ownSession ? -command.pid() + " " : "") + command.pid());
  }

  private static List<String> findSetsid() {
    return Stream.of("/usr/bin/setsid", "/bin/setsid")
        .filter(path -> ProcessTable.KNOWS_SESSIONS && new File(path).canExecute())
        .limit(1)
        .toList();
  }

  private static boolean hasTerminal() {
    try {
      new FileInputStream("/dev/tty").close();
      return true;
    } catch (IOException none) {
      return false;
    }
  }

  /** Returns the first process, whose exit code counts. */
  Process command() {
    return command;
  }

  /** Returns whether the terminal sends Ctrl-C to the command as well as to this JVM. */
  boolean hearsKeyboard() {
    return atTerminal && !ProcessTable.isInBackground();
  }

  boolean isAlive() throws IOException {
    // One look can miss a process that forks and exits while the table is being read.
    return refresh() || command.isAlive() || refresh();
  }

  void signalAll(String signal) throws IOException {
    if (refresh()) {
      watchdog.send(signal, targets());
    }
  }

  void signalCommand(String signal) throws IOException {
    if (refresh() && command.isAlive()) {
      watchdog.send(signal, Long.toString(command.pid()));
    }
  }

  /** Finds the members anew, and returns whether there are any. */
  private boolean refresh() throws IOException {
    List<Entry> table = ProcessTable.read();
    Map<Long, List<Entry>> children = table.stream().collect(groupingBy(Entry::parent));
    Deque<Entry> pending = new ArrayDeque<>(table.stream().filter(this::belongs).toList());
    Map<Long, Entry> found = new HashMap<>();
    while (!pending.isEmpty()) {
      Entry member = pending.remove();
      if (found.put(member.pid(), member) == null) {
        pending.addAll(children.getOrDefault(member.pid(), List.of()));
      }
    }
    members = found;
    watchdog.watch(targets());
    return !members.isEmpty();
  }

  private boolean belongs(Entry process) {
    Entry known = members.get(process.pid());
    return (known != null && known.start().equals(process.start()))
        || (process.pid() == command.pid() && command.isAlive())
        || (ownSession && process.session() == command.pid());
  }

  /** Names each member once: by the command's process group if it is in it, otherwise by id. */
  private String targets() {
    StringJoiner targets = new StringJoiner(" ");
    members.values().stream()
        .map(m -> ownSession && m.group() == command.pid() ? -m.group() : m.pid())
        .distinct()
        .forEach(target -> targets.add(target.toString()));
    return targets.toString();
  }
}
