package io.clusterlimiter.redis;

import static io.clusterlimiter.redis.internal.lease.MemberConfig.VISITOR;

import io.clusterlimiter.Limiter;
import io.clusterlimiter.LimiterConfigurationException;
import io.clusterlimiter.LimiterStatus;
import io.clusterlimiter.LimiterUnavailableException;
import io.clusterlimiter.local.internal.Checks;
import io.clusterlimiter.local.internal.Identity;
import io.clusterlimiter.redis.internal.lease.Keys;
import io.clusterlimiter.redis.internal.lease.News;
import io.clusterlimiter.redis.internal.lease.Request;
import io.clusterlimiter.redis.internal.lease.Settings;
import io.clusterlimiter.redis.internal.link.Link;
import io.clusterlimiter.redis.internal.link.Links;
import io.clusterlimiter.redis.internal.url.RedisUrl;
import java.util.List;
import java.util.Map;
import java.util.NoSuchElementException;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Looks at the limiters on a Redis, and changes their settings, without being a member of any.
 * Looking writes nothing, and no method creates a limiter.
 *
 * <p>Every method that calls Redis throws {@link LimiterUnavailableException} if it cannot be
 * reached and {@link LimiterConfigurationException} if it refuses for good. Thread-safe.
 */
public final class RedisLimiterAdmin implements AutoCloseable {
  private final Link link;
  private final String keyPrefix;
  private final AtomicBoolean closed = new AtomicBoolean();

  private RedisLimiterAdmin(Link link, String keyPrefix) {
    this.link = link;
    this.keyPrefix = keyPrefix;
  }

  /** Returns an admin for the default key prefix. It connects at its first call. */
  public static RedisLimiterAdmin connect(String url) {
    return connect(url, Keys.DEFAULT_PREFIX);
  }

  /**
   * Returns an admin for the limiters under {@code keyPrefix}. It connects at its first call.
   *
   * @throws IllegalArgumentException if the URL or the prefix is malformed
   */
  public static RedisLimiterAdmin connect(String url, String keyPrefix) {
    Keys.checkPrefix(Objects.requireNonNull(keyPrefix, "keyPrefix"));
    return new RedisLimiterAdmin(
        Links.open(RedisUrl.parse(Objects.requireNonNull(url, "url")), 0), keyPrefix);
  }

  /** Returns the names of the limiters, sorted. One with no members stays for ten minutes or so. */
  public List<String> names() {
    return Waits.retriedOnce("listing limiters", () -> link().scan(Keys.glob(keyPrefix))).stream()
        .flatMap(key -> Keys.nameOf(keyPrefix, key).stream())
        .distinct()
        .sorted()
        .toList();
  }

  /** Returns a limiter's status, or empty if there is none of that name. */
  public Optional<LimiterStatus> status(String name) {
    StatusReader reader = stored(name).reader(StoredLimiter.PATIENT_TIMEOUT);
    return reader.status().map(reader::withBusiestKeys);
  }

  /**
   * Does what {@link Limiter#setLimit} does.
   *
   * @throws NoSuchElementException if there is no limiter of that name
   */
  public void setLimit(String name, int limit) {
    Checks.atLeast(0, "limit", limit);
    configure(name, Request.setOverride(VISITOR, News.initial(1), limit));
  }

  /**
   * Does what {@link Limiter#clearLimit} does.
   *
   * @throws NoSuchElementException if there is no limiter of that name
   */
  public void clearLimit(String name) {
    configure(name, Request.setOverride(VISITOR, News.initial(1), Settings.NO_OVERRIDE));
  }

  /**
   * Does what {@link Limiter#setLimit} does on the view of a key.
   *
   * @throws NoSuchElementException if there is no limiter of that name, or it has no keys
   */
  public void setKeyLimit(String name, String key, int limit) {
    Checks.atLeast(0, "limit", limit);
    configure(name, Request.setKeyLimit(VISITOR, News.initial(1), null, Checks.key(key), limit));
  }

  /**
   * Does what {@link Limiter#clearLimit} does on the view of a key.
   *
   * @throws NoSuchElementException if there is no limiter of that name, or it has no keys
   */
  public void clearKeyLimit(String name, String key) {
    configure(
        name,
        Request.setKeyLimit(VISITOR, News.initial(1), null, Checks.key(key), Settings.NO_OVERRIDE));
  }

  /**
   * Does what {@link Limiter#setDrainRate} does.
   *
   * @throws NoSuchElementException if there is no limiter of that name
   */
  public void setDrainRate(String name, double perSecond) {
    configure(name, Request.setDrainRate(VISITOR, News.initial(1), Checks.drainRate(perSecond)));
  }

  /**
   * Examines the server that holds, or would hold, the limiter of that name. It creates no key.
   * This is for diagnosis: which fields there are depends on the Redis and on the release.
   *
   * @return the fields of Redis's {@code INFO}, unless that is withheld; and for each command that
   *     members use and Redis refuses now, its error under a key such as {@code refused:PUBLISH}
   */
  public Map<String, String> probe(String name) {
    return Probe.run(link(), new Keys(keyPrefix, Checks.label("name", name)));
  }

  /** Gives up the connection. Later calls throw {@link IllegalStateException}. */
  @Override
  public void close() {
    if (closed.compareAndSet(false, true)) {
      link.close();
    }
  }

  private void configure(String name, Request change) {
    if (stored(name).configure(change, StoredLimiter.PATIENT_TIMEOUT).isEmpty()) {
      throw new NoSuchElementException(name + ": no such limiter at " + link.describe());
    }
  }

  private StoredLimiter stored(String name) {
    Keys keys = new Keys(keyPrefix, Checks.label("name", name));
    return new StoredLimiter(link(), keys, Identity.ofThisProcess());
  }

  private Link link() {
    if (closed.get()) {
      throw new IllegalStateException("the admin is closed");
    }
    return link;
  }
}
