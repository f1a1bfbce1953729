package io.clusterlimiter.cli;

/** Ends the program with one line on standard error. */
final class Failure extends RuntimeException {
  private static final long serialVersionUID = 1L;

  final Exit exit;

  Failure(Exit exit, String message) {
    super(message);
    this.exit = exit;
  }
}
