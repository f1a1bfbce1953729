package io.clusterlimiter.redis;

/** Where one Redis process listens. An IPv6 host is held without brackets. */
record Address(String host, int port) {
  @Override
  public String toString() {
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
  }
}
