package io.clusterlimiter.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.List;
import java.util.Map;

/** What one invocation printed, and its exit code. */
record Result(int code, String out, String err) {
  /** Runs a command in this JVM, with the URL in REDIS_URL and the output piped. */
  static Result of(String url, String... arguments) {
    return of(Map.of("REDIS_URL", url), arguments);
  }

  static Result of(Map<String, String> environment, String... arguments) {
    StringWriter out = new StringWriter();
    StringWriter err = new StringWriter();
    Invocation invocation =
        new Invocation(List.of(arguments), environment, new PrintWriter(out), () -> Terminal.PLAIN);
    int code = Main.execute(invocation, new PrintWriter(err, true));
    return new Result(code, out.toString(), err.toString());
  }

  /** Checks that it succeeded quietly, and returns its output. */
  String success() {
    assertThat(err).isEmpty();
    assertThat(code).as(out).isZero();
    return out;
  }

  /** Checks that it failed with this code and one line, and returns the line. */
  String failure(int expected) {
    assertThat(code).as(err).isEqualTo(expected);
    assertThat(err).startsWith("cluster-limiter: ").hasLineCount(1);
    return err.strip();
  }
}
