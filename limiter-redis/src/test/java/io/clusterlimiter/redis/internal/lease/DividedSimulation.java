package io.clusterlimiter.redis.internal.lease;

import static io.clusterlimiter.redis.internal.lease.SimClock.MILLIS;
import static io.clusterlimiter.redis.internal.lease.SimWitness.require;

import io.clusterlimiter.internal.ServiceShares.Terms;
import io.clusterlimiter.testkit.RespConnection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * A {@link Simulation} in which services state shares, callers come with keys, or both. Beside its
 * promises, no ceiling or key's limit may be passed, and no reserve used by others.
 */
final class DividedSimulation extends Simulation {
  private static final List<String> KEYS = List.of("a", "b \"}", "");

  /** What each service states. One that is missing states nothing. */
  private final Map<String, Terms> terms = new HashMap<>();

  private final int perKey;
  private final int reserve;

  /** For each key, when each limit was last in force. */
  private final Map<String, Map<Integer, Long>> keyLimits = new HashMap<>();

  private Map<String, Integer> ownLimits = Map.of();
  private long keyStamp;
  private int started;
  private boolean reserveIsDue;

  DividedSimulation(
      long seed, Recovery recovery, RespConnection connection, String sha, boolean traced) {
    super(seed, recovery, connection, sha, traced);
    boolean shared = clock.chance(0.65);
    perKey = shared && clock.chance(0.5) ? 0 : clock.random.nextInt(limit) / 2 + 1 + limit / 8;
    reserve = shared && clock.chance(0.6) ? limit / 2 : 0;
    if (shared) {
      terms.put("checkout", new Terms(clock.oneOf(List.of(1, 3)), reserve, Integer.MAX_VALUE));
      terms.put("reports", new Terms(1, 0, clock.random.nextInt(limit) / 2 + 1 + limit / 8));
    }
    redis.observe(this::hear);
    witness.checkEachGrant(this::checkBounds);
  }

  private void hear(News news) {
    witness.limitIs(news.limit());
    Division division = news.division();
    // During grace, the list may only be on its way back.
    boolean changed =
        news.paused() ? division.keyStamp() > keyStamp : division.keyStamp() != keyStamp;
    if (changed && division.perKey() > 0) {
      for (String key : KEYS) {
        keyLimits.computeIfAbsent(key, k -> new HashMap<>()).put(limitOf(key), clock.now());
      }
      keyStamp = division.keyStamp();
      ownLimits = keyStamp == 0 ? Map.of() : KeyLimits.parse(redis.field("keyLimits"));
    }
  }

  private int limitOf(String key) {
    return ownLimits.getOrDefault(key, perKey);
  }

  private void checkBounds(SimJvm jvm, String key) {
    if (key != null) {
      // A member that is cut off may go on by the limit it last heard, for up to a lease.
      int most =
          keyLimits.getOrDefault(key, Map.of()).entrySet().stream()
              .filter(entry -> entry.getValue() >= clock.now() - lease)
              .map(Map.Entry::getKey)
              .reduce(limitOf(key), Math::max);
      long valid = witness.valid((at, of) -> key.equals(of));
      require(valid <= most, "P13: key '" + key + "' has " + valid + " units, of " + most);
    }
    if (!mixed) {
      String service = jvm.config().service();
      long valid = witness.valid((at, of) -> at.config().service().equals(service));
      require(valid <= termsOf(jvm).ceiling(), "P13: service " + service + " has " + valid);
    }
    if (reserveIsDue) {
      long valid = witness.valid((at, of) -> termsOf(at).reserve() == 0);
      require(valid <= limit - reserve, "P13: the others have " + valid + " beside a reserve");
    }
  }

  private Terms termsOf(SimJvm jvm) {
    return terms.getOrDefault(jvm.config().service(), Terms.DEFAULT);
  }

  @Override
  MemberConfig complete(MemberConfig config, boolean old) {
    String service =
        old
            ? "old"
            : started++ == 0 ? "checkout" : clock.oneOf(List.of("reports", "reports", "mail"));
    return new MemberConfig(
        config.id(),
        config.limit(),
        config.lease(),
        config.strict(),
        config.allowance(),
        config.hold(),
        service,
        terms.get(service),
        old ? 0 : perKey);
  }

  @Override
  void beginSpell(long spell) {
    // Only in a mild run is the service with the reserve sure to be live from first to last.
    reserveIsDue = mild && !mixed && !limitVaries && reserve > 0;
    clock.runUntil(() -> !reserveIsDue || open().stream().allMatch(SimJvm::isGranting), lease);
    for (int i = 0; i < 20; i++) {
      clock.after(clock.random.nextLong(spell), this::acquire);
    }
    for (int i = perKey > 0 && clock.chance(0.4) ? 4 : 0; i > 0; i--) {
      clock.after(
          clock.random.nextLong(spell),
          () -> setKeyLimit(clock.oneOf(KEYS), clock.random.nextInt(-1, 2 * perKey)));
    }
  }

  /** Declared units are taken without a grant, and so without regard to a reserve. */
  @Override
  void declare() {
    if (!reserveIsDue) {
      super.declare();
    }
  }

  private void setKeyLimit(String key, int units) {
    visit(Request.setKeyLimit(MemberConfig.VISITOR, News.initial(1), null, key, units));
  }

  @Override
  String drawKey(SimJvm jvm) {
    return jvm.config().perKey() == 0 || clock.chance(0.1)
        ? null
        : KEYS.get(clock.chance(0.6) ? 0 : clock.random.nextInt(KEYS.size()));
  }

  @Override
  int most(SimJvm jvm) {
    boolean reserved =
        termsOf(jvm).reserve() == 0 && open().stream().anyMatch(j -> termsOf(j).reserve() > 0);
    return Math.min(termsOf(jvm).ceiling(), reserved ? limit - reserve : limit);
  }

  @Override
  void heal() {
    super.heal();
    // A reserve goes with its service's last lease, and keys' limits are back after any grace.
    clock.runFor(2 * lease + PROMPTLY);
    if (perKey > 0) {
      KEYS.forEach(key -> setKeyLimit(key, Settings.NO_OVERRIDE));
    }
  }

  @Override
  void checkNothingIsLost() {
    super.checkNothingIsLost();
    List<SimJvm> keyed = open().stream().filter(jvm -> jvm.config().perKey() > 0).toList();
    for (SimJvm jvm : keyed.subList(0, Math.min(2, keyed.size()))) {
      int units = Math.min(perKey, most(jvm));
      require(grantsWithin(jvm, "a", units, 2 * PROMPTLY), "P5: a key's units were lost");
      clock.runFor(PROMPTLY);
      requireTrySucceeds(keyed.get(0), "a", Math.min(perKey, most(keyed.get(0))));
    }
    clock.runFor(1_000 * MILLIS);
    require(keyed.stream().allMatch(jvm -> jvm.keysKept() == 0), "an unused key stays in a JVM");
    require(keyed.isEmpty() || redis.keysStored() == 0, "an unused key stays in Redis");
  }
}
