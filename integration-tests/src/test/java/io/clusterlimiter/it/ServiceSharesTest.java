package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.function.UnaryOperator.identity;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.tuple;
import static org.assertj.core.api.Assertions.within;

import io.clusterlimiter.Bound;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterStatus.Service;
import io.clusterlimiter.LimiterStatus.Sharing;
import io.clusterlimiter.Permit;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Weights, reserves and ceilings, on a real Redis. */
class ServiceSharesTest {
  @RegisterExtension final Members members = new Members();

  @Test
  void oneMemberOfWeightThreeGetsThreeQuartersOfTheGrantsBesideTen() throws Exception {
    try (Load load = new Load(Duration.ofMillis(50))) {
      for (int i = 0; i < 10; i++) {
        load.add(members.join(20, "reports", identity()), 5);
      }
      eventually(() -> assertThat(load.running()).isEqualTo(20));
      AtomicLong checkout = load.add(members.join(20, "checkout", b -> b.shareWeight(3)), 30);
      load.awaitMoreGrants(200);

      long before = checkout.get();
      load.awaitMoreGrants(1_000);

      assertThat((checkout.get() - before) / 1_000.0).isCloseTo(0.75, within(0.05));
      assertThat(load.peak()).isEqualTo(20);
    }
  }

  @Test
  void reserveIsKeptWhileItsServiceHasAMember() throws Exception {
    Limiter checkout = members.join(10, "checkout", b -> b.reserve(4));
    Limiter reports = members.join(10, "reports", identity());
    try (Permit all = reports.acquire(6)) {
      assertThat(reports.tryAcquire()).isEmpty();
      assertThat(reports.stats().bound()).isEqualTo(Bound.RESERVE);
      CompletableFuture<Permit> waiter = reports.acquireAsync(1);
      assertThat(checkout.tryAcquire(4)).hasValueSatisfying(Permit::close);

      checkout.close();

      resultOf(waiter).close();
    }
  }

  @Test
  void ceilingCountsAllMembersOfItsService() throws Exception {
    Limiter first = members.join(10, "reports", b -> b.ceiling(3));
    Limiter second = members.join(10, "reports", identity());
    try (Permit two = first.acquire(2);
        Permit one = second.acquire()) {
      assertThat(second.tryAcquire()).isEmpty();
      assertThat(second.stats().bound()).isEqualTo(Bound.CEILING);
      assertThatIllegalArgumentException()
          .isThrownBy(() -> second.acquire(4))
          .withMessageContaining("weight is 4; it must be at most its service's ceiling, 3");
      members.join(10, "mail", identity()).acquire(7).close();
    }
  }

  @Test
  void statusShowsEachServicesUseAndTerms() throws Exception {
    Limiter mail = members.join(100, "mail", identity());
    assertThat(mail.status().sharing()).isEqualTo(Sharing.BY_MEMBER);
    Limiter checkout = members.join(100, "checkout", b -> b.shareWeight(3).reserve(40));
    Limiter newer = members.join(100, "checkout", b -> b.shareWeight(5).reserve(50));
    members.join(100, "reports", b -> b.ceiling(10));

    try (Permit held = checkout.acquire(7)) {
      LimiterStatus status = mail.status();

      assertThat(status.sharing()).isEqualTo(Sharing.BY_SERVICE);
      assertThat(status.services())
          .extracting(
              Service::name,
              Service::memberCount,
              Service::units,
              Service::share,
              Service::reserve,
              Service::ceiling)
          .containsExactly(
              tuple("checkout", 2, 7, 67.5, 40, Limiter.UNLIMITED),
              tuple("mail", 1, 0, 22.5, 0, Limiter.UNLIMITED),
              tuple("reports", 1, 0, 10.0, 0, 10));
    }
    checkout.close();
    newer.close();
  }

  @Test
  void statusSaysWhenReservesHaveShrunk() {
    Limiter large = members.join(12, "large", b -> b.reserve(12));
    Limiter small = members.join(12, "small", b -> b.reserve(6));

    LimiterStatus status = large.status();

    assertThat(status.services())
        .extracting(Service::reserve, Service::statedReserve)
        .containsExactly(tuple(8, 12), tuple(4, 6));
    assertThat(status.toString()).contains("shrunk in proportion");
    small.close();
  }

  @Test
  void badTermsAreRefusedAtOnce() {
    assertRefused(() -> builder().shareWeight(0), "shareWeight is 0; it must be at least 1");
    assertRefused(() -> builder().reserve(-1), "reserve is -1; it must be at least 0");
    assertRefused(() -> builder().ceiling(0), "ceiling is 0; it must be at least 1");
    String above = "reserve is 5; it must be at most the ceiling, 4";
    assertRefused(() -> builder().ceiling(4).reserve(5), above);
    assertRefused(() -> builder().reserve(5).ceiling(4), above);
    assertRefused(() -> builder().buildPerKey(0), "perKeyLimit is 0; it must be at least 1");
    assertRefused(() -> LocalLimiter.perKey(1, 0), "perKeyLimit is 0; it must be at least 1");
  }

  @Test
  void largestTermsDoNotOverflow() throws Exception {
    int most = Integer.MAX_VALUE;
    Limiter first = members.join(most, "a", b -> b.shareWeight(most).reserve(most).ceiling(most));
    Limiter second = members.join(most, "b", b -> b.shareWeight(most).reserve(most));

    try (Permit half = first.acquire(most / 2);
        Permit otherHalf = second.acquire(most / 2)) {
      assertThat(second.tryAcquire(2)).isEmpty();
    }
    second.close();
  }

  private static RedisLimiter.Builder builder() {
    return RedisLimiter.builder("unused", 10);
  }

  private static void assertRefused(Runnable setting, String message) {
    assertThatIllegalArgumentException().isThrownBy(setting::run).withMessage(message);
  }
}
