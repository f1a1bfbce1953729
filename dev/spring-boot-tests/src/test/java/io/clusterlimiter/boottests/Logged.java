package io.clusterlimiter.boottests;

import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.logging.Level;
import java.util.logging.Logger;

/** What a class of the starter logs, which reaches Logback only in a whole application. */
final class Logged implements AutoCloseable {
  final List<String> lines = new CopyOnWriteArrayList<>();

  private final Logger logger;

  Logged(String simpleName) {
    logger = Logger.getLogger("io.clusterlimiter.spring." + simpleName);
    logger.setLevel(Level.INFO);
    logger.setFilter(line -> !lines.add(line.getLevel() + " " + line.getMessage()));
  }

  @Override
  public void close() {
    logger.setFilter(null);
    logger.setLevel(null);
  }
}
