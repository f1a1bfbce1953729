package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static io.clusterlimiter.redis.internal.lease.SimWitness.require;

import io.clusterlimiter.LimiterUnavailableException;
import java.util.List;

/** One member's way to Redis. It is worse than TCP: it loses, repeats and reorders messages. */
final class SimWire {
  private static final long RECONNECT = 200 * MILLIS;

  private final SimClock clock;
  private final SimRedis redis;
  private final SimJvm jvm;
  private final MemberConfig config;
  private long latency;

  /** The chance that a message is lost; and again that it is repeated, and that it is late. */
  private double noise;

  private long cutUntil;
  private long cutAfterReply;
  private boolean wantsPushes;
  private boolean waitsForReplicas;
  private boolean keepsOrder;
  private int callsToLose;
  private long failNextCallAfter;
  private int untrustedGrants;
  private long connectedAt;
  private long undoubtedAt = -1;
  private long countedUntil;
  private long recordedAt = Long.MIN_VALUE;
  private boolean onProbation;
  private Call current;

  /** The life of Redis that has heard this member leave, or -1. */
  private int leftIn = -1;

  SimWire(SimClock clock, SimRedis redis, SimJvm jvm, MemberConfig config) {
    this.clock = clock;
    this.redis = redis;
    this.jvm = jvm;
    this.config = config;
    latency = clock.spread(MILLIS / 20, 3 * MILLIS);
    connectedAt = clock.now();
  }

  void setLatency(long oneWay) {
    latency = oneWay;
  }

  void setNoise(double noise) {
    this.noise = noise;
  }

  /** From now on a pushed grant is only a reason to call, as when replicas must confirm it. */
  void waitForReplicas() {
    waitsForReplicas = true;
  }

  /** Returns how long a call takes on a wire that keeps order. */
  long roundTrip() {
    return 2 * latency;
  }

  int untrustedGrants() {
    return untrustedGrants;
  }

  /** From now on messages arrive in the order in which they were sent, as on one socket. */
  void keepOrder() {
    keepsOrder = true;
  }

  void failNextCallAfter(long delay) {
    failNextCallAfter = delay;
  }

  /** The next calls get no outcome, not even a time-out. */
  void loseCalls(int count) {
    callsToLose = count;
  }

  /** Returns until when Redis may rightly count this member, once it has closed or died. */
  long countedUntil() {
    return countedUntil;
  }

  /** Returns when a join of a member of the first release last created its record. */
  long recordedAt() {
    return recordedAt;
  }

  /** Returns whether the replies so far leave the member on probation. */
  boolean isOnProbation() {
    return onProbation;
  }

  boolean isCut() {
    return clock.now() < cutUntil;
  }

  /** Drops everything in silence for a while. Redis may or may not notice. */
  void cut(long duration) {
    cutUntil = Math.max(cutUntil, clock.now() + duration);
    if (clock.chance(0.5)) {
      redis.subscribers().remove(jvm);
    }
    clock.after(duration, this::resubscribe);
  }

  /** Cuts the member off as the next reply reaches it, so that it cannot act on that in Redis. */
  void cutAfterNextReply(long duration) {
    cutAfterReply = duration;
  }

  /** The connection is reset, which the member notices at once unless it is cut off. */
  void reset() {
    redis.subscribers().remove(jvm);
    connectedAt = clock.now();
    undoubtedAt = -1;
    if (!isCut()) {
      Call interrupted = current;
      jvm.after(latency, () -> fail(interrupted));
      jvm.after(latency, jvm.member()::onInterruption);
    }
    clock.after(clock.spread(MILLIS, RECONNECT), this::resubscribe);
  }

  void subscribe() {
    if (!wantsPushes) {
      wantsPushes = true;
      clock.after(latency, this::resubscribe);
    }
  }

  void hangUp() {
    wantsPushes = false;
    redis.subscribers().remove(jvm);
  }

  private void resubscribe() {
    if (!wantsPushes) {
      return;
    }
    if (isCut() || !redis.isUp() || jvm.isPaused()) {
      clock.after(RECONNECT, this::resubscribe);
      return;
    }
    if (!redis.subscribers().contains(jvm)) {
      redis.subscribers().add(jvm);
    }
    jvm.after(latency, jvm.member()::onInterruption);
  }

  void send(Request request) {
    if (callsToLose > 0) {
      callsToLose--;
      return;
    }
    Call call = new Call(request, redis.process());
    current = call;
    if (failNextCallAfter > 0) {
      jvm.after(failNextCallAfter, () -> fail(call));
      failNextCallAfter = 0;
      return;
    }
    if (!redis.isUp()) {
      connectedAt = clock.now();
    }
    jvm.after(redis.isUp() || isCut() ? config.callTimeout().toNanos() : latency, () -> fail(call));
    if (redis.isUp()) {
      long age = (clock.now() - connectedAt) / MILLIS;
      String json = request.toJson(clock.random.nextLong(), age, undoubtedAt >= connectedAt);
      carry(() -> execute(call, json));
    }
  }

  private void execute(Call call, String json) {
    // What a request says of its connection would be a lie on another server's.
    if (redis.isUp() && (redis.showsItsIdentity() || call.process() == redis.process())) {
      if (jvm.isOld()
          && call.request().kind() == Request.Kind.JOIN
          && redis.leaseEnd(jvm.id()) == 0) {
        recordedAt = clock.now();
      }
      Reply reply = redis.run(json, jvm.isOld(), config.service());
      checkDeparture(call.request(), reply);
      long connection = connectedAt;
      carry(() -> jvm.after(0, () -> answer(call, reply, connection)));
    }
  }

  private void checkDeparture(Request request, Reply reply) {
    if (request.kind() == Request.Kind.LEAVE && !jvm.isOld()) {
      leftIn = reply.message() == null ? leftIn : redis.lives(); // The first release forgets this.
    } else if (leftIn == redis.lives()) {
      require(
          redis.leaseEnd(jvm.id()) <= countedUntil,
          "P2: a late message revived " + jvm.id() + ", which had left");
    } else {
      countedUntil = clock.now() + config.lease().toNanos();
    }
  }

  private void answer(Call call, Reply reply, long connection) {
    if (current == call) {
      current = null;
      if (connection == connectedAt
          && reply.message() != null
          && !reply.message().news().doubted()) {
        undoubtedAt = clock.now();
      }
      if (cutAfterReply > 0) {
        cut(cutAfterReply);
        cutAfterReply = 0;
      }
      clock.note(() -> jvm.id() + " has the reply to " + call.request().seq());
      jvm.member().onReply(call.request(), reply);
      if (reply.known() && reply.message().account() != null) {
        onProbation =
            reply.message().account().onProbation()
                || (onProbation && reply.message().news().paused());
      }
    }
  }

  private void fail(Call call) {
    if (call != null && current == call) {
      current = null;
      connectedAt = clock.now();
      undoubtedAt = -1;
      clock.note(() -> jvm.id() + " gives up on " + call.request().seq());
      jvm.member().onFailure(call.request(), new LimiterUnavailableException("no reply", null));
    }
  }

  void push(Message message) {
    carry(
        () ->
            jvm.after(
                0,
                () -> {
                  clock.note(() -> jvm.id() + " hears version " + message.news().version());
                  if (waitsForReplicas && message.account() != null) {
                    untrustedGrants++;
                    jvm.member().onRumour();
                  } else {
                    jvm.member().onPush(message);
                  }
                }));
  }

  void ask(List<String> keys) {
    carry(() -> jvm.after(0, () -> jvm.member().onAsked(keys)));
  }

  private void carry(Runnable arrival) {
    int copies = isCut() || clock.chance(noise) ? 0 : clock.chance(noise) ? 2 : 1;
    for (int i = 0; i < copies; i++) {
      boolean late = i > 0 || clock.chance(noise);
      long delay =
          late
              ? clock.spread(latency, 3 * config.lease().toNanos() / 2)
              : latency + (keepsOrder ? 0 : clock.random.nextLong(latency));
      clock.after(
          delay,
          () -> {
            // Once the noise has stopped, so have its stragglers.
            if (!late || noise > 0) {
              arrival.run();
            }
          });
    }
  }

  private record Call(Request request, int process) {}
}
