package io.clusterlimiter.jdbc;

import static io.clusterlimiter.jdbc.Database.eventually;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.redis.RedisLimiter;
import io.clusterlimiter.testkit.RedisServer;
import java.util.List;
import org.junit.jupiter.api.Test;

class SharingOverRedisTest extends Sharing {
  @Override
  Limiter member(int limit) {
    return db.closing(RedisLimiter.connect(RedisServer.shared().url(), db.role, limit));
  }

  @Test
  void poolsOnOneMemberSplitItsShare() throws Exception {
    Limiter shared = member(8);
    db.closing(new Load(db.pool("first", 8, shared), 8));
    db.closing(new Load(db.pool("other", 8, member(8)), 8));
    eventually().until(() -> db.backends("first") == 4 && db.backends("other") == 4);

    db.closing(new Load(db.pool("second", 8, shared), 8));

    eventually()
        .untilAsserted(
            () ->
                assertThat(
                        List.of(db.backends("first"), db.backends("second"), db.backends("other")))
                    .containsExactly(2, 2, 4));
  }
}
