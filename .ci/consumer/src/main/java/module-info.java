module example {
  requires io.clusterlimiter.redis;
}
