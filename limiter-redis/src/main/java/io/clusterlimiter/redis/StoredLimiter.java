package io.clusterlimiter.redis;

import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.local.internal.KeyTable;
import io.clusterlimiter.redis.internal.lease.Keys;
import io.clusterlimiter.redis.internal.lease.Lua;
import io.clusterlimiter.redis.internal.lease.Message;
import io.clusterlimiter.redis.internal.lease.Reply;
import io.clusterlimiter.redis.internal.lease.Request;
import io.clusterlimiter.redis.internal.link.Link;
import io.clusterlimiter.redis.internal.link.Script;
import java.time.Duration;
import java.util.List;
import java.util.NoSuchElementException;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongPredicate;

/** One limiter in Redis, and the calls that reach it. */
final class StoredLimiter {
  /** For calls that a person or a start-up waits on, which may have to connect from cold. */
  static final Duration PATIENT_TIMEOUT = Duration.ofSeconds(5);

  private static final Script SYNC = Script.of(Lua.SYNC);
  private static final long CONFIRMATION_NANOS = TimeUnit.SECONDS.toNanos(1);
  private static final long RECOVERY_NANOS = TimeUnit.SECONDS.toNanos(30);

  private final Link link;
  private final Keys keys;
  private final List<String> keyNames;
  private final String channel;
  private final Identity identity;

  StoredLimiter(Link link, Keys keys, Identity identity) {
    this.link = link;
    this.keys = keys;
    this.keyNames = keys.all();
    this.channel = keys.channel(link.database());
    this.identity = identity;
  }

  /** Returns the channels that a member hears: everyone's, and its own. */
  List<String> channelsOf(String memberId) {
    return List.of(channel, channel + ":" + memberId);
  }

  PoolSupport.Names namesOf(String memberId) {
    return new PoolSupport.Names(keys.prefix(), keys.name(), memberId);
  }

  /**
   * Runs {@code sync.lua}, for a reply that {@link Reply#parse} reads.
   *
   * @param vouches whether a connection of that age, in milliseconds, can vouch for the server
   */
  CompletableFuture<List<Object>> call(Request request, LongPredicate vouches, Duration timeout) {
    return link.run(SYNC, keyNames, age -> arguments(request, age, vouches.test(age)), timeout);
  }

  private Reply visit(Request request, Duration timeout) {
    return Waits.result(keys.name(), call(request, age -> false, timeout).thenApply(Reply::parse));
  }

  private List<String> arguments(Request request, long age, boolean vouches) {
    String json = request.toJson(ThreadLocalRandom.current().nextLong(), age, vouches);
    return request.kind() == Request.Kind.JOIN
        ? List.of(json, channel, identity.service(), identity.host(), Long.toString(identity.pid()))
        : List.of(json, channel);
  }

  /**
   * Changes a setting, then waits until every member has acted on it or has had its time to.
   *
   * @return the outcome, or empty if there is no such limiter
   */
  Optional<Reply> configure(Request change, Duration timeout) {
    Reply outcome = visit(change, timeout);
    // A member that brings back the keys' limits ends the wait, and else the end of grace does.
    Patience toRecover = new Patience(RECOVERY_NANOS);
    while (outcome.result() == Reply.Result.RECOVERING && toRecover.pause()) {
      outcome = visit(change, timeout);
    }
    check(outcome.result());
    Patience toConfirm = new Patience(CONFIRMATION_NANOS);
    Message latest = outcome.message();
    while (latest != null && !latest.news().settled() && toConfirm.pause()) {
      try {
        latest = visit(Request.visit(change.member(), latest.news()), timeout).message();
      } catch (LimiterUnavailableException e) {
        break; // The change itself was confirmed.
      }
    }
    return outcome.message() == null ? Optional.empty() : Optional.of(outcome);
  }

  private void check(Reply.Result result) {
    switch (result) {
      case UNKEYED -> throw new NoSuchElementException(keys.name() + ": no member of it has keys");
      case FULL -> throw KeyTable.tooManyOverrides(keys.name());
      case RECOVERING ->
          throw new LimiterUnavailableException(
              keys.name()
                  + ": Redis has lost its state, and no member has brought back the keys' limits"
                  + " yet; nothing was changed",
              null);
      default -> {}
    }
  }

  /** Pauses that grow, until a deadline. */
  private static final class Patience {
    private final long deadline;
    private long pause = TimeUnit.MILLISECONDS.toNanos(1);

    Patience(long nanos) {
      deadline = System.nanoTime() + nanos;
    }

    /** Returns false if the time is up or the thread is interrupted. */
    boolean pause() {
      if (System.nanoTime() - deadline >= 0) {
        return false;
      }
      LockSupport.parkNanos(pause);
      pause = Math.min(2 * pause, CONFIRMATION_NANOS / 16);
      return !Thread.currentThread().isInterrupted();
    }
  }

  StatusReader reader(Duration timeout) {
    return new StatusReader(link, keys, timeout);
  }
}
