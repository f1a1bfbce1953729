/** The API that every limiter shares, and the toolkit written on it. */
module io.clusterlimiter {
  requires static com.google.errorprone.annotations;
  requires static org.jspecify;

  exports io.clusterlimiter;
  exports io.clusterlimiter.toolkit;
}
