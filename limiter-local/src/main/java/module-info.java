/** A concurrency cap within one JVM. */
// The Redis module, which the engine is exported to, is built after this one.
@SuppressWarnings("module")
module io.clusterlimiter.local {
  requires transitive io.clusterlimiter;
  requires static com.google.errorprone.annotations;
  requires static org.jspecify;

  exports io.clusterlimiter.local;
  exports io.clusterlimiter.local.internal to
      io.clusterlimiter.redis;
}
