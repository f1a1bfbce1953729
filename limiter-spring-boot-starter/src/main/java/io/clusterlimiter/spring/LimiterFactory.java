package io.clusterlimiter.spring;

import io.clusterlimiter.KeyedLimiter;
import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.internal.PoolSupport;
import io.clusterlimiter.local.LocalLimiter;
import io.clusterlimiter.redis.RedisLimiter;
import java.lang.System.Logger.Level;
import java.util.HashMap;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.IntFunction;
import java.util.function.Supplier;
import org.springframework.core.env.ConfigurableEnvironment;

/** Makes the limiter beans. Every setting is checked before the first one connects. */
final class LimiterFactory {
  private static final System.Logger LOG = System.getLogger(LimiterFactory.class.getName());

  private final Settings settings;
  private final ApplicationRedis applicationRedis;
  private final LimiterShutdown shutdown;
  private final Map<String, Recipe> recipes = new HashMap<>();

  /** Each of these is two beans, and either may be asked for first. */
  private final Map<String, KeyedLimiter> keyed = new ConcurrentHashMap<>();

  /** How to build one limiter, on either back end. */
  private record Recipe(
      LimiterProperties given, Supplier<Limiter> plain, IntFunction<KeyedLimiter> perKey) {}

  LimiterFactory(
      ConfigurableEnvironment environment,
      ApplicationRedis applicationRedis,
      LimiterShutdown shutdown) {
    this.shutdown = shutdown;
    settings = new Settings(environment);
    settings.warn();
    this.applicationRedis = applicationRedis;
    shutdown.afterTheLimiters(applicationRedis::close);
    boolean local = settings.get("local").flagOr(false);
    Setting service = settings.get("service");
    if (!service.isSet()) {
      String property = "spring.application.name";
      service = new Setting(property, environment.getProperty(property, ""));
    }

    Map<String, String> keysByName = new HashMap<>();
    for (String key : settings.limiterKeys()) {
      LimiterProperties properties = settings.limiter(key);
      String rival = keysByName.put(properties.name(), key);
      if (rival != null) {
        throw settings.get(key, "name").error("is also the name of the limiter " + rival);
      }
      // In local mode too, so that a mistake shows in tests and not first in production.
      RedisLimiter.Builder builder = configure(key, properties, service);
      if (local) {
        recipes.put(
            key,
            new Recipe(
                properties,
                () -> local(properties).build(),
                perKey -> local(properties).buildPerKey(perKey)));
      } else {
        locate(builder);
        recipes.put(key, new Recipe(properties, builder::build, builder::buildPerKey));
      }
    }
  }

  /** The factory method that {@link LimiterRegistrar} names. */
  Limiter create(String key) {
    Recipe recipe = Objects.requireNonNull(recipes.get(key), key);
    return recipe.given().perKeyLimit() == null
        ? manage(connect(key, recipe.plain()), recipe.given())
        : createKeyed(key).whole();
  }

  /** The one that it names for the second bean of a limiter with a {@code per-key-limit}. */
  KeyedLimiter createKeyed(String key) {
    Recipe recipe = Objects.requireNonNull(recipes.get(key), key);
    int perKeyLimit = Objects.requireNonNull(recipe.given().perKeyLimit(), key);
    return keyed.computeIfAbsent(
        key,
        unused -> {
          KeyedLimiter built = connect(key, () -> recipe.perKey().apply(perKeyLimit));
          return new ManagedKeys(built, manage(built.whole(), recipe.given()));
        });
  }

  private static <T> T connect(String key, Supplier<T> build) {
    try {
      return build.get();
    } catch (LimiterUnavailableException e) {
      String setting = new SettingKey(key, "start-while-down").toString();
      throw new LimiterUnavailableException(
          e.getMessage() + ". To start without Redis, set " + setting + "=true", e.getCause());
    }
  }

  private RedisLimiter.Builder configure(String key, LimiterProperties given, Setting service) {
    RedisLimiter.Builder builder =
        settings.get(key, "name").check(() -> RedisLimiter.builder(given.name(), given.limit()));
    service.pass(service.text(), builder::service);
    Setting prefix = settings.get("key-prefix");
    prefix.pass(prefix.text(), builder::keyPrefix);
    settings.get(key, "lease").pass(given.lease(), builder::lease);
    settings.get(key, "max-waiters").pass(given.maxWaiters(), builder::maxWaiters);
    settings.get(key, "wait-for-replicas").pass(given.waitForReplicas(), builder::waitForReplicas);
    settings.get(key, "outage-allowance").pass(given.outageAllowance(), builder::outageAllowance);
    settings
        .get(key, "hold-through-outage")
        .pass(given.holdThroughOutage(), builder::holdThroughOutage);
    settings.get(key, "share-weight").pass(given.shareWeight(), builder::shareWeight);
    settings.get(key, "reserve").pass(given.reserve(), builder::reserve);
    settings.get(key, "ceiling").pass(given.ceiling(), builder::ceiling);
    return builder.strictRecovery(given.strictRecovery()).startWhileDown(given.startWhileDown());
  }

  private void locate(RedisLimiter.Builder builder) {
    Setting url = settings.get("url");
    if (url.isSet()) {
      url.pass(url.text(), builder::url);
    } else if (applicationRedis.isConfigured()) {
      applicationRedis.applyTo(builder);
    } else {
      // Boot would assume localhost, where each machine would quietly have a cap of its own.
      throw url.error(
          "is not set, and spring.data.redis names no Redis either. Set one of them, or set"
              + " cluster-limiter.local=true to run without Redis. Docker Compose support and"
              + " @ServiceConnection serve too; on Boot 4 they need spring-boot-data-redis.");
    }
  }

  private ManagedLimiter manage(Limiter limiter, LimiterProperties given) {
    // The pools may be made much later. Until it hears of them, the limiter would pass for a user
    // that the database cannot see, and no member's pools could go by the database.
    if (!given.dataSource().isEmpty()) {
      PoolSupport.of(limiter).attach(given.witness());
    }
    return shutdown.manage(limiter);
  }

  /** The only service has nobody to share with, so of its terms only the ceiling matters. */
  private static LocalLimiter.Builder local(LimiterProperties given) {
    LOG.log(Level.WARNING, given.name() + ": limits this JVM alone (cluster-limiter.local=true)");
    int ceiling = Objects.requireNonNullElse(given.ceiling(), Limiter.UNLIMITED);
    LocalLimiter.Builder builder =
        LocalLimiter.builder(given.name(), Math.min(given.limit(), ceiling));
    Integer maxWaiters = given.maxWaiters();
    return maxWaiters == null ? builder : builder.maxWaiters(maxWaiters);
  }
}
