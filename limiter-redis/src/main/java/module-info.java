/** A concurrency cap shared by many JVMs through Redis. */
// Lettuce and Resilience4j are automatic modules, with names that their authors have fixed.
@SuppressWarnings({"requires-automatic", "requires-transitive-automatic"})
module io.clusterlimiter.redis {
  requires transitive io.clusterlimiter;
  requires transitive lettuce.core;
  requires io.clusterlimiter.local;
  requires io.github.resilience4j.core;
  requires io.netty.common;
  requires io.netty.transport;
  requires static com.google.errorprone.annotations;
  requires static org.jspecify;

  // These are for Lettuce, which as an automatic module cannot ask for them.
  requires io.netty.handler;
  requires io.netty.resolver.dns;
  requires reactor.core;

  exports io.clusterlimiter.redis;
}
