package io.clusterlimiter.spring;

import org.springframework.boot.diagnostics.AbstractFailureAnalyzer;
import org.springframework.boot.diagnostics.FailureAnalysis;

/**
 * A setting stops start-up. Boot's own exceptions for this print the value, and a misspelt {@code
 * url} holds a password; this one has no cause for the same reason.
 */
final class InvalidSettingException extends IllegalArgumentException {
  private static final long serialVersionUID = 1L;

  InvalidSettingException(String message) {
    super(message);
  }

  /** Has Boot print the message in place of a stack trace. */
  static final class Analyzer extends AbstractFailureAnalyzer<InvalidSettingException> {
    @Override
    protected FailureAnalysis analyze(Throwable rootFailure, InvalidSettingException cause) {
      return new FailureAnalysis(cause.getMessage(), "Correct the setting.", cause);
    }
  }
}
