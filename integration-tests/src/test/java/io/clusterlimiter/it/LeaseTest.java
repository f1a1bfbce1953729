package io.clusterlimiter.it;

import static io.clusterlimiter.it.Waits.PATIENCE;
import static io.clusterlimiter.it.Waits.eventually;
import static io.clusterlimiter.it.Waits.resultOf;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.Permit;
import io.clusterlimiter.Revocation;
import io.clusterlimiter.testkit.ChildJvm;
import io.clusterlimiter.testkit.RedisServer;
import io.clusterlimiter.testkit.TcpProxy;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A live holder keeps its units, and one that is dead, frozen or cut off loses them safely. */
class LeaseTest {
  static final Duration LEASE = Duration.ofSeconds(2);

  @RegisterExtension final Members members = new Members();

  @Test
  void killedHoldersUnitsReachABlockedWaiterWithinOneLease() throws Exception {
    // This member's own renewals are minutes apart, so it has to wake for the holder's lease.
    Limiter waiter = members.join(1, builder -> builder.lease(Caps.LONG_LEASE));
    try (ChildJvm holder = startMember(1)) {
      assertThat(ask(holder, "acquire")).isEqualTo("granted");
      CompletableFuture<Permit> granted = Style.BLOCKING.acquire(waiter, 1);
      eventually(() -> assertThat(waiter.status().waiting()).isOne());

      holder.kill();

      assertGrantedWithinOneLease(granted);
      assertThat(waiter.status().members()).hasSize(1);
    }
  }

  @Test
  void workOfFiveLeasesKeepsItsPermitThoughEveryPoolIsBlocked() throws Exception {
    Limiter other = members.join(1);
    try (ChildJvm holder = startMember(1)) {
      assertThat(ask(holder, "acquire")).isEqualTo("granted");
      assertThat(ask(holder, "block every pool")).isEqualTo("blocked");

      assertThat(other.tryAcquire(LEASE.multipliedBy(5))).isEmpty();

      assertThat(ask(holder, "valid?")).isEqualTo("true");
      assertThat(ask(holder, "close")).isEqualTo("closed");
      other.tryAcquire(PATIENCE).orElseThrow().close();
    }
  }

  @Test
  void holderDoesNotNoticeOneFailedRenewal() throws Exception {
    Limiter other = members.join(1);
    Duration lease = LEASE.multipliedBy(2);
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter holder = members.join(1, builder -> builder.url(proxy.url()).lease(lease));
        Permit permit = holder.acquire()) {
      resultOf(proxy.dropNextReply("EVAL"));

      assertThat(other.tryAcquire(lease)).isEmpty();

      assertThat(permit.isValid()).isTrue();
      assertThat(permit.revoked().toCompletableFuture()).isNotDone();
    }
  }

  @Test
  void holderCutOffBehindAnOpenSocketIsToldBeforeAnotherIsGranted() throws Exception {
    Limiter other = members.join(1);
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter holder = members.join(1, builder -> builder.url(proxy.url()).lease(LEASE));
        Permit lost = holder.acquire()) {
      CompletionStage<Revocation> revoked = lost.revoked();
      Caller<Boolean> validAtGrant = Caller.start(() -> other.call(lost::isValid));

      proxy.blackHole();

      assertThat(validAtGrant.result()).isFalse();
      assertThat(resultOf(revoked)).isEqualTo(Revocation.LEASE_LOST);
      assertThat(holder.stats().revocationCount(Revocation.LEASE_LOST)).isOne();
      assertThat(holder.stats().isReachable()).isFalse();
      proxy.restore();
      eventually(() -> assertThat(holder.stats().isReachable()).isTrue());
      assertThat(lost.isValid()).as("valid once the member is back").isFalse();
    }
  }

  @Test
  void closingAPermitWhoseUnitsWentToAnotherFreesNothing() throws Exception {
    Limiter other = members.join(1);
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared());
        Limiter holder = members.join(1, builder -> builder.url(proxy.url()).lease(LEASE))) {
      Permit lost = holder.acquire();
      proxy.refuse();

      try (Permit successor = other.tryAcquire(PATIENCE).orElseThrow()) {
        lost.close();
        proxy.restore();
        eventually(() -> assertThat(holder.stats().isReachable()).isTrue());

        assertThat(holder.tryAcquire(Duration.ofMillis(200))).isEmpty();
        assertThat(other.tryAcquire()).isEmpty();
        assertThat(other.status().inUse()).isOne();
      }
      holder.tryAcquire(PATIENCE).orElseThrow().close();
    }
  }

  @ParameterizedTest(name = "frozen during the try: {0}")
  @ValueSource(booleans = {false, true})
  void tryOfAThawedJvmIsServedThoughTheNetworkForgotItsSocket(boolean during) throws Exception {
    // So long a lease that nothing but the freeze itself casts doubt on the socket.
    String[] arguments = MemberMain.arguments(members.name(), 1, Caps.LONG_LEASE);
    try (TcpProxy proxy = TcpProxy.to(RedisServer.shared())) {
      arguments[0] = proxy.url();
      try (ChildJvm member = ChildJvm.start(MemberMain.class, arguments)) {
        assertThat(ask(member, "try")).isEqualTo("granted");
        Limiter observer = members.join(1);
        eventually(() -> assertThat(observer.status().inUse()).isZero());

        proxy.strandConnections();
        if (during) {
          assertThat(ask(member, "try, and say when waiting")).isEqualTo("waiting");
        }
        member.freeze();
        if (!during) {
          member.send("try");
        }
        Thread.sleep(3_500); // The length of the freeze.
        member.thaw();

        assertThat(member.readLine()).isEqualTo("granted");
        resultOf(observer.acquireAsync(1)).close();
      }
    }
  }

  @Test
  void thawedHolderTrustsNothingStaleAndItsOpenPermitCountsAgain() throws Exception {
    Limiter other = members.join(100);
    try (ChildJvm holder = startMember(100)) {
      assertThat(ask(holder, "acquire")).isEqualTo("granted");
      assertThat(ask(holder, "keep idle units")).isEqualTo("kept");
      holder.freeze();

      try (Permit all = other.tryAcquire(100, PATIENCE).orElseThrow()) {
        // Asked while it is frozen, so that these race its timers when it wakes.
        holder.send("try");
        holder.send("valid?");
        holder.thaw();

        assertThat(holder.readLine()).isEqualTo("not granted");
        assertThat(holder.readLine()).isEqualTo("false");
        assertThat(ask(holder, "await revocation")).isEqualTo("LEASE_LOST");
        eventually(() -> assertThat(other.status().inUse()).isEqualTo(101));
      }

      assertThat(other.tryAcquire(100, Duration.ofMillis(200))).isEmpty();
      assertThat(ask(holder, "close")).isEqualTo("closed");
      other.tryAcquire(100, PATIENCE).orElseThrow().close();
      assertThat(ask(holder, "acquire")).isEqualTo("granted");
      assertThat(ask(holder, "close")).isEqualTo("closed");
    }
  }

  @Test
  void permitLeftOpenOnAClosedLimiterReturnsWithTheLease() throws Exception {
    Limiter other = members.join(1);
    Limiter holder = members.join(1, builder -> builder.lease(LEASE));
    try (Permit forgotten = holder.acquire()) {
      holder.close();

      assertGrantedWithinOneLease(other.acquireAsync(1));
    }
  }

  /** Allows a second lease for a loaded machine to deliver the grant. */
  static void assertGrantedWithinOneLease(CompletableFuture<Permit> waiter) throws Exception {
    waiter.get(LEASE.multipliedBy(2).toMillis(), MILLISECONDS).close();
  }

  private ChildJvm startMember(int limit) {
    return ChildJvm.start(MemberMain.class, MemberMain.arguments(members.name(), limit, LEASE));
  }

  private static String ask(ChildJvm child, String command) {
    child.send(command);
    return child.readLine();
  }
}
