package io.clusterlimiter.jdbc;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.local.LocalLimiter;

class SharingOneLimiterTest extends Sharing {
  private Limiter limiter;

  @Override
  Limiter member(int limit) {
    if (limiter == null) {
      limiter = LocalLimiter.of(limit);
    }
    return limiter;
  }
}
