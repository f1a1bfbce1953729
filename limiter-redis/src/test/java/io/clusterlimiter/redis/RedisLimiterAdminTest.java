package io.clusterlimiter.redis;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.testkit.RedisServer;
import java.util.NoSuchElementException;
import java.util.UUID;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class RedisLimiterAdminTest {
  private final String url = RedisServer.shared().url();
  private final String prefix = "a[*?]\\" + UUID.randomUUID() + ":";
  private final RedisLimiterAdmin admin = RedisLimiterAdmin.connect(url, prefix);

  @AfterEach
  void closeAdmin() {
    admin.close();
  }

  private Limiter member(String name, int limit) {
    return RedisLimiter.builder(name, limit).url(url).keyPrefix(prefix).service("shop").build();
  }

  @Test
  void listsNamesExactlyAsTheyWereGiven() {
    try (Limiter a = member("a}:state", 1);
        Limiter b = member("%7B{é}*", 1)) {
      assertThat(admin.names()).containsExactly(b.name(), a.name());
    }
  }

  @Test
  void showsWhoHoldsWhatWithoutJoining() throws Exception {
    try (Limiter limiter = member("db", 5);
        Permit permit = limiter.acquire(5)) {
      LimiterStatus status = admin.status("db").orElseThrow();

      assertThat(status.inUse()).isEqualTo(permit.weight());
      assertThat(status.waiting()).isZero();
      assertThat(status.members())
          .singleElement()
          .satisfies(
              member -> {
                assertThat(member.service()).isEqualTo("shop");
                assertThat(member.pid()).isEqualTo(ProcessHandle.current().pid());
                assertThat(member.configuredLimit()).isEqualTo(5);
                assertThat(member.leaseRemaining()).isPositive();
              });
    }
  }

  @Test
  void membersKnowANewLimitWhenSetLimitReturns() {
    try (Limiter a = member("db", 5);
        Limiter b = member("db", 7)) {
      admin.setLimit("db", 9);
      assertThat(a.limit()).isEqualTo(9);
      assertThat(b.limit()).isEqualTo(9);

      admin.clearLimit("db");
      assertThat(b.limit()).isEqualTo(5);
    }
  }

  @Test
  void drainsAMembersHolders() throws Exception {
    try (Limiter limiter = member("db", 5);
        Permit permit = limiter.acquire()) {
      admin.setDrainRate("db", 100);
      admin.setLimit("db", 0);

      assertThat(permit.revoked().toCompletableFuture().get()).isEqualTo(Revocation.DRAINED);
    }
  }

  @Test
  void changingAnUnknownLimiterCreatesNothing() {
    assertThatThrownBy(() -> admin.setLimit("typo", 3)).isInstanceOf(NoSuchElementException.class);

    assertThat(admin.status("typo")).isEmpty();
    assertThat(admin.names()).isEmpty();
  }
}
