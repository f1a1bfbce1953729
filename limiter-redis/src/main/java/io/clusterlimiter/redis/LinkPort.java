package io.clusterlimiter.redis;

import static io.clusterlimiter.redis.internal.lease.MemberConfig.ROLL_CALL;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.local.internal.Engine;
import io.clusterlimiter.local.internal.Environment;
import io.clusterlimiter.redis.internal.lease.KeyWords;
import io.clusterlimiter.redis.internal.lease.Member;
import io.clusterlimiter.redis.internal.lease.MemberConfig;
import io.clusterlimiter.redis.internal.lease.Message;
import io.clusterlimiter.redis.internal.lease.News;
import io.clusterlimiter.redis.internal.lease.Port;
import io.clusterlimiter.redis.internal.lease.Reachability;
import io.clusterlimiter.redis.internal.lease.Reply;
import io.clusterlimiter.redis.internal.lease.Request;
import io.clusterlimiter.redis.internal.link.Link;
import io.clusterlimiter.redis.internal.link.RedisErrors;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;

/** Wires a {@link Member} to a real {@link Link}, from its first call to its last. */
@SuppressWarnings("FutureReturnValueIgnored") // Each chain ends in a handler of both outcomes.
final class LinkPort implements Port, Link.Listener {
  private static final Duration LONGEST_PAUSE = Duration.ofMillis(1500);

  // For a member that starts even if Redis is down, whose application has other ways to go on.
  private static final Duration LONGEST_SILENCE = Duration.ofSeconds(1);
  private static final Duration TIME_TO_HEAR = Duration.ofMillis(250);

  private static final long NEVER = -1;

  private final Engine engine;
  private final MemberConfig config;
  private final Link link;
  private final StoredLimiter stored;
  private final boolean trustsPushes;
  private final Member member;
  private final OutageLog outageLog = OutageLog.SHARED; // Loaded now: an outage may be a full heap.
  private final Runnable mendSoon =
      Environment.system().reminder(this::mend, Environment.RETRY_NANOS);

  private final CompletableFuture<@Nullable Void> subscribed = new CompletableFuture<>();
  private final CompletableFuture<@Nullable Void> granting = new CompletableFuture<>();
  private final CompletableFuture<@Nullable Void> established = new CompletableFuture<>();
  private final CompletableFuture<Boolean> leaving = new CompletableFuture<>();
  private final CompletableFuture<@Nullable Void> released = new CompletableFuture<>();

  private volatile boolean startsWhileDown;

  /** When a server that was not in doubt last replied. */
  private volatile long undoubtedAt = NEVER;

  // The last call whose outcome did not reach the member, and why.
  private volatile @Nullable Request cutShort;
  private volatile @Nullable Throwable cutShortBy;

  private volatile boolean joined;
  private volatile boolean gone;

  // Guarded by this.
  private boolean subscribing;
  private boolean unsubscribing;

  /**
   * Creates the member, which is not yet started.
   *
   * @param trustsPushes false if a grant counts only once replicas have it, which only a reply
   *     shows
   */
  LinkPort(
      Engine engine, MemberConfig config, Link link, StoredLimiter stored, boolean trustsPushes) {
    this.engine = engine;
    this.config = config;
    this.link = link;
    this.stored = stored;
    this.trustsPushes = trustsPushes;
    member =
        new Member(
            engine,
            config,
            stored.namesOf(config.id()),
            Reachability.backOff(config.lease()),
            this);
  }

  Member member() {
    return member;
  }

  /** Joins, and waits until permits can be had or it is clear that they cannot yet. */
  void start(boolean evenIfDown) {
    startsWhileDown = evenIfDown;
    try {
      engine.start(member);
      if (evenIfDown) {
        link.idle(LONGEST_SILENCE).thenRun(() -> member.onSilentStart(silence()));
      }
      Waits.result(engine.name(), subscribed);
      Waits.done(granting, evenIfDown ? pauseWorthWaitingFor() : LONGEST_PAUSE);
      // In a grace, or beside members that answer, this is over already or within a round trip.
      Waits.done(established, evenIfDown ? TIME_TO_HEAR : ROLL_CALL);
    } catch (RuntimeException e) {
      if (!(evenIfDown && e instanceof LimiterUnavailableException)) {
        close();
        throw e;
      }
    } catch (Error e) {
      left(true); // The member may be in no state to leave, so its lease is left to end.
      engine.close();
      throw e;
    }
  }

  private RuntimeException silence() {
    String why = "no answer within " + LONGEST_SILENCE.toMillis() + " ms";
    return RedisErrors.unavailable(link.describe(), why, null);
  }

  /** A roll call is soon over, and another member may lift a doubt at once. A grace lasts. */
  private Duration pauseWorthWaitingFor() {
    News news = member.news();
    Duration pause = Duration.ofMillis(news.pausedFor());
    if (pause.compareTo(ROLL_CALL) <= 0) {
      return pause.plus(TIME_TO_HEAR);
    }
    return news.doubted() ? TIME_TO_HEAR : Duration.ZERO;
  }

  /** Closes the engine, and waits for Redis to hear of it. */
  void close() {
    engine.close();
    if (Waits.done(leaving, config.callTimeout().multipliedBy(2))
        && leaving.join()
        && Waits.done(released, StoredLimiter.PATIENT_TIMEOUT)) {
      link.close();
    }
  }

  @Override
  public void send(Request request) {
    try {
      // With no lease to keep, there is time for a slow first connection.
      boolean first = request.known().epoch().isEmpty() && request.kind() == Request.Kind.JOIN;
      stored
          .call(
              request, this::vouches, first ? StoredLimiter.PATIENT_TIMEOUT : config.callTimeout())
          .whenComplete((reply, failure) -> conclude(request, reply, failure));
    } catch (RuntimeException | Error e) {
      failSoon(request, e);
    }
  }

  private void conclude(Request request, List<Object> words, @Nullable Throwable failure) {
    try {
      if (failure != null) {
        member.onFailure(request, Waits.classify(failure));
        return;
      }
      Reply reply = Reply.parse(words);
      if (reply.message() != null && !reply.message().news().doubted()) {
        undoubtedAt = engine.now();
      }
      member.onReply(request, reply);
    } catch (RuntimeException | Error e) {
      failSoon(request, e);
    }
  }

  /** Without this the member would wait long for the outcome, perhaps too long to renew. */
  private void failSoon(Request request, Throwable cause) {
    cutShortBy = cause;
    cutShort = request;
    mendSoon.run();
  }

  /** Does what a full heap cut short. If it is still full, the timer comes back. */
  private void mend() {
    Request request = cutShort;
    Throwable cause = cutShortBy;
    if (request != null && cause != null) {
      member.onFailure(request, Waits.classify(cause)); // Ignored if it has had an outcome.
    }
    updateLink();
  }

  /** The two milliseconds allow for rounding; no failover is that quick. */
  private boolean vouches(long connectionAge) {
    long since = undoubtedAt;
    return since != NEVER && NANOSECONDS.toMillis(engine.now() - since) <= connectionAge + 2;
  }

  @Override
  public void paused(boolean paused) {
    if (!paused) {
      granting.complete(null);
    }
    joined = true;
    updateLink();
  }

  @Override
  public void established() {
    established.complete(null);
  }

  /** Subscribes once the member has joined, and gives up the link once it has gone. */
  private synchronized void updateLink() {
    try {
      if (gone && !unsubscribing) {
        link.unsubscribe(this).whenComplete((done, failure) -> release());
        unsubscribing = true;
      } else if (joined && !gone && !subscribing) {
        // Only now: the script takes any subscriber for a survivor of a Redis that has forgotten.
        link.subscribe(stored.channelsOf(config.id()), this)
            .whenComplete((done, failure) -> onSubscribed(failure));
        subscribing = true;
      }
    } catch (OutOfMemoryError e) {
      mendSoon.run();
    }
  }

  private void onSubscribed(@Nullable Throwable failure) {
    try {
      member.onInterruption();
    } finally {
      if (failure == null) {
        subscribed.complete(null);
      } else {
        subscribed.completeExceptionally(failure);
      }
    }
  }

  private void release() {
    link.release();
    released.complete(null);
  }

  @Override
  public void outage(@Nullable RuntimeException cause) {
    if (cause == null) {
      log(Level.INFO, "Redis is back at " + link.describe());
      return;
    }
    boolean refused = cause instanceof LimiterConfigurationException;
    boolean failsTheStart =
        subscribed.completeExceptionally(cause) && (refused || !startsWhileDown);
    if (!failsTheStart && !engine.isClosed()) {
      String away =
          joined ? "Redis is gone" : "Redis has never been reached (check the host and port)";
      String state = refused ? "Redis refuses this member" : away;
      log(Level.WARNING, state + ", and will be tried again: " + cause.getMessage());
    }
  }

  @Override
  public void leaseLost(int openUnits) {
    if (openUnits > 0) {
      PoolSupport pools = member.pools();
      boolean harmless = pools.outlook().witnessed();
      log(
          Level.WARNING,
          "the lease was not renewed in time; "
              + (harmless
                  ? "pools keep their connections, which the database counts"
                  : "units revoked: " + openUnits));
    }
  }

  @Override
  public void left(boolean forGood) {
    if (forGood) {
      gone = true;
      updateLink();
    }
    leaving.complete(forGood);
  }

  @Override
  public void onMessage(String text) {
    if (text.isEmpty()) {
      return; // The script's test of its right to publish.
    }
    Message message;
    try {
      List<String> asked = KeyWords.askedBy(text);
      if (!asked.isEmpty()) {
        member.onAsked(asked);
        return;
      }
      message = Message.parse(text);
    } catch (IllegalArgumentException | IndexOutOfBoundsException e) {
      member.onInterruption();
      return;
    }
    if (trustsPushes || message.account() == null) {
      member.onPush(message);
    } else {
      member.onRumour();
    }
  }

  @Override
  public void onInterruption() {
    member.onInterruption();
  }

  private void log(Level level, String event) {
    outageLog.write(level, engine.name() + ": " + event, engine.now());
  }
}
