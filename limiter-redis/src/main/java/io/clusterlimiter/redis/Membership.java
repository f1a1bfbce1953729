package io.clusterlimiter.redis;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.local.internal.Engine;
import java.lang.System.Logger;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/** Wires a {@link Member} to a real {@link Link}, from its first call to its last. */
@SuppressWarnings("FutureReturnValueIgnored") // Each chain ends in a handler of both outcomes.
final class Membership implements Member.Port, Link.Listener {
  private static final Logger LOGGER = System.getLogger("io.clusterlimiter");
  private static final Duration ROLL_CALL = Duration.ofMillis(1500);
  private static final long NEVER = -1;

  private final Engine engine;
  private final MemberConfig config;
  private final Link link;
  private final Remote remote;
  private final boolean trustsPushes;
  private final Member member;

  private final AtomicBoolean subscribing = new AtomicBoolean();
  private final CompletableFuture<@Nullable Void> subscribed = new CompletableFuture<>();
  private final CompletableFuture<@Nullable Void> granting = new CompletableFuture<>();
  private final CompletableFuture<Boolean> leaving = new CompletableFuture<>();
  private final CompletableFuture<@Nullable Void> released = new CompletableFuture<>();

  private volatile boolean startsWhileDown;

  /** When a server that was not in doubt last replied. */
  private volatile long undoubtedAt = NEVER;

  /** Guarded by this. Chained so that lines keep their order, off the I/O thread. */
  private CompletableFuture<Void> logged = CompletableFuture.completedFuture(null);

  /**
   * Creates the member, which is not yet started.
   *
   * @param trustsPushes false if a grant counts only once replicas have it, which only a reply
   *     shows
   */
  Membership(Engine engine, MemberConfig config, Link link, Remote remote, boolean trustsPushes) {
    this.engine = engine;
    this.config = config;
    this.link = link;
    this.remote = remote;
    this.trustsPushes = trustsPushes;
    member = new Member(engine, config, Reachability.backOff(config.lease()), this);
  }

  Member member() {
    return member;
  }

  /** Joins, and waits until permits can be had or it is clear that they cannot yet. */
  void start(boolean evenIfDown) {
    startsWhileDown = evenIfDown;
    engine.start(member);
    try {
      Waits.result(engine.name(), subscribed);
      Waits.done(granting, ROLL_CALL);
    } catch (RuntimeException e) {
      if (!(evenIfDown && e instanceof LimiterUnavailableException)) {
        close();
        throw e;
      }
    }
  }

  /** Closes the engine, and waits for Redis to hear of it. */
  void close() {
    engine.close();
    if (Waits.done(leaving, config.callTimeout().multipliedBy(2)) && leaving.join()) {
      Waits.done(released, Remote.PATIENT_TIMEOUT);
    }
  }

  @Override
  public void send(Request request) {
    // With no lease to keep, there is time for a slow first connection.
    boolean first = request.known().epoch().isEmpty() && request.kind() == Request.Kind.JOIN;
    Duration timeout = first ? Remote.PATIENT_TIMEOUT : config.callTimeout();
    remote
        .call(request, this::vouches, timeout)
        .whenComplete(
            (reply, failure) -> {
              if (failure != null) {
                member.onFailure(request, Waits.classify(failure));
                return;
              }
              if (reply.message() != null && !reply.message().news().doubted()) {
                undoubtedAt = engine.now();
              }
              member.onReply(request, reply);
            });
  }

  /** The two milliseconds allow for rounding; no failover is that quick. */
  private boolean vouches(long connectionAge) {
    long since = undoubtedAt;
    return since != NEVER && NANOSECONDS.toMillis(engine.now() - since) <= connectionAge + 2;
  }

  @Override
  public void joined(boolean paused) {
    if (!paused) {
      granting.complete(null);
    }
    // Only now: the script takes any subscriber for a survivor of a Redis that has forgotten.
    if (subscribing.compareAndSet(false, true)) {
      link.subscribe(remote.channelsOf(config.id()), this)
          .whenComplete(
              (done, failure) -> {
                member.onInterruption();
                if (failure == null) {
                  subscribed.complete(null);
                } else {
                  subscribed.completeExceptionally(failure);
                }
              });
    }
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
      String state = refused ? "Redis refuses this member" : "Redis is gone";
      log(Level.WARNING, state + ", and will be tried again: " + cause.getMessage());
    }
  }

  @Override
  public void leaseLost(int openUnits) {
    if (openUnits > 0) {
      log(Level.WARNING, "the lease was not renewed in time; units revoked: " + openUnits);
    }
  }

  @Override
  public void left(boolean gone) {
    leaving.complete(gone);
    if (gone) {
      // Closing the link blocks, which an I/O thread must not.
      Executor callbacks = engine.callbacks();
      link.unsubscribe(this)
          .whenCompleteAsync((done, failure) -> link.close(), callbacks)
          .whenComplete((done, failure) -> released.complete(null));
    }
  }

  @Override
  public void onMessage(String text) {
    if (text.isEmpty()) {
      return; // The script's test of its right to publish.
    }
    Message message;
    try {
      message = Message.parse(text);
    } catch (IllegalArgumentException | IndexOutOfBoundsException e) {
      member.onInterruption();
      return;
    }
    if (trustsPushes || message.account() == null) {
      member.onPush(message);
    } else {
      member.onInterruption();
    }
  }

  @Override
  public void onInterruption() {
    member.onInterruption();
  }

  private synchronized void log(Level level, String event) {
    logged =
        logged
            .exceptionally(failure -> null)
            .thenRunAsync(
                () -> LOGGER.log(level, engine.name() + ": " + event), engine.callbacks());
  }
}
